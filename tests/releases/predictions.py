"""Saves what each model of a workspace predicts, under whichever Rotorwatch is importable.

predictions.py WORKSPACE INPUTS OUTPUT: INPUTS is a folder with a Parquet file for each model.
"""

import sys
from pathlib import Path

import mlflow
import pandas as pd


def predict(workspace, inputs):
    uri = f"sqlite:///{workspace}/mlruns/mlflow.db"
    client = mlflow.MlflowClient(uri, uri)
    for path in sorted(Path(inputs).iterdir()):
        model = mlflow.pyfunc.load_model(client.get_model_version(path.stem, "1").source)
        yield path.name, model.predict(pd.read_parquet(path))


if __name__ == "__main__":
    for name, frame in predict(*sys.argv[1:3]):
        frame.to_parquet(Path(sys.argv[3], name))
