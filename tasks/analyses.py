"""A task for each analysis, under its own name."""

from prefect import Task

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.pipeline.run import Run, Step
from rotorwatch.pipeline.runner import analyse
from rotorwatch.tasks.policy import step_task


def _task_for(name: str) -> Task[..., list[Step]]:
    def run_analysis(run: Run) -> Step:
        """Run the analysis on the warehouse, unless its results already match its inputs."""
        return analyse(run, name)

    return step_task(name)(run_analysis)


ANALYSIS_TASKS = {analysis.name: _task_for(analysis.name) for analysis in ANALYSES}
