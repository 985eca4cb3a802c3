ALTER TABLE store.life_estimates ADD COLUMN horizon_operations INTEGER;

ALTER TABLE store.life_models ADD COLUMN weighted_rmse DOUBLE;
ALTER TABLE store.life_models ADD COLUMN bias DOUBLE;
ALTER TABLE store.life_models ADD COLUMN lead_over_age DOUBLE;
ALTER TABLE store.life_models ADD COLUMN weibull_shape DOUBLE;
ALTER TABLE store.life_models ADD COLUMN weibull_scale_operations DOUBLE;
