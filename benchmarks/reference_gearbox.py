"""The gearbox of Li, Cai, Zuo and Li (2017): their Table 2, and the costs of their section 4.1."""

from rotorwatch.prognosis.plans import Costs, StatedModel

INTERVAL_HOURS = 0.1333
MODEL = StatedModel(
    indicators=["A02", "A03"],
    shapes=(2, 2),
    rates_per_hour=(0.2069, 0.2069),
    healthy_mean=[15.9207, 19.4560],
    healthy_covariance=[[5.3835, 6.6110], [6.6110, 9.2166]],
    warning_mean=[29.9528, 38.8550],
    warning_covariance=[[123.1435, 159.1407], [159.1407, 212.8811]],
)
COSTS = Costs(
    inspection_per_hour=100,
    inspection_hours=3,
    preventive_per_hour=300,
    preventive_hours=15,
    failure_per_hour=1000,
    failure_hours=30,
    downtime_per_hour=300,
    warning_per_hour=300,
    sample=20,
)
