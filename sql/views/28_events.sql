CREATE OR REPLACE VIEW events AS
SELECT aircraft, flight, event, level, start_s, end_s, worst_value, "limit" FROM store.events;

CREATE OR REPLACE VIEW event_details AS FROM store.events;

CREATE OR REPLACE VIEW event_checks AS
SELECT aircraft, flight, unnest(checked) AS event, 'checked' AS status, NULL::VARCHAR AS reason
FROM store.event_flights
UNION ALL
FROM store.events_unchecked;

CREATE OR REPLACE VIEW flight_figures AS FROM store.flight_figures;

CREATE OR REPLACE VIEW usage AS
SELECT aircraft, flight, airborne_hours, running_hours, takeoffs FROM store.event_flights;
