-- Digests of a raw file's first 256, 512, 1,024... bytes, by which a shorter copy of it is known.
ALTER TABLE store.vibration_files ADD COLUMN beginnings VARCHAR[];
