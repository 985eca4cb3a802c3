-- NULL where nothing tells the aircraft's hours, or the subject has never been judged.
CREATE OR REPLACE VIEW hours_since_data AS
SELECT aircraft, subject, last_judged, sum(hours * (timestamp > last_judged)::INTEGER) AS hours
FROM (SELECT aircraft, subject, min(last_judged) AS last_judged FROM store.coverage GROUP BY ALL)
LEFT JOIN main.flying_hours USING (aircraft)
GROUP BY ALL;
