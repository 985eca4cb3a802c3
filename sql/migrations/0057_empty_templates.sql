-- Earlier releases took the empty templates that init writes for loaded files.
DELETE FROM store.files WHERE path = kind || '/template.csv' AND status = 'loaded' AND rows_read = 0;
