"""A spec with its data, and the trials and traits that were asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spats_cli.batch.request import Request, announce, chosen
from spats_cli.batch.tasks import Task
from spats_cli.common.files import read_files
from spats_cli.loader.dataset import Dataset
from spats_cli.spec.reader import SpecFile, read_spec
from spats_cli.spec.schema import Spec
from spats_cli.store.manifest import checksum
from spats_cli.survey.survey import assume


@dataclass(frozen=True)
class Study:
    source: SpecFile
    dataset: Dataset
    inputs: dict[str, str]  # checksums of the very bytes that were read
    assumptions: list[str]
    trials: list[str]
    traits: list[str]
    figures: str

    @classmethod
    def load(cls, request: Request) -> "Study":
        source, assumptions = (read_spec(request.source), []) if request.is_spec else assume(request.source)
        spec, inputs = source.spec, {}

        def recorded(patterns: Sequence[str]) -> Iterator[tuple[str, bytes]]:
            for name, content in read_files(patterns, source.folder):
                inputs[name] = checksum(content)
                yield name, content

        dataset = Dataset.read(source, recorded(spec.data), recorded(spec.layout))
        trials = chosen("trial", request.trials, list(dataset.trials))
        traits = chosen("trait", request.traits, [trait.name for trait in dataset.traits])
        if assumptions and spec.model.genotype == "none":
            dataset.notes.append("no column has a usual name for genotypes, so none are fitted. Name it in a spec")
        announce(assumptions, dataset.notes)
        return cls(source, dataset, inputs, assumptions, trials, traits, request.figures or spec.output.figures)

    @property
    def spec(self) -> Spec:
        return self.source.spec

    def largest_first(self) -> list[str]:
        """A large fit that started last would keep the other workers idle."""
        return sorted(self.dataset.trials, key=lambda trial: -len(self.dataset.trials[trial]))

    def tasks(self, trial: str) -> Iterator[Task]:
        """For every trait in the spec."""
        for trait in self.dataset.traits:
            settings = self.spec.settings(trial, trait).with_figures(self.figures)
            yield Task(self.dataset.plots(trial, trait.name, settings.model), settings)

    def wants(self, trial: str, trait: str) -> bool:
        return trial in self.trials and trait in self.traits

    def wanted_tasks(self) -> Iterator[Task]:
        for trial in filter(set(self.trials).__contains__, self.largest_first()):
            yield from (task for task in self.tasks(trial) if task.plots.trait in self.traits)
