-- Files that 0.1.0 may have misread are read again, if they are still in the inbox.
UPDATE store.files SET reading_digest = reading_digest || '-'
WHERE status = 'loaded' AND (
    (kind = 'maintenance' AND rows_rejected > 0)
    OR regexp_matches(path, '\.xls[xm]$', 'i')
    OR array_to_string(notes, ' ') LIKE '%read as Windows-1252%'
);
