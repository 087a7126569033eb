"""The test robot's messages through a pipeline and its health statuses."""

from functools import cache

from ddinv_ros.recordings.outcome import Tally
from ddinv_ros.signals.channels import by_topic
from ddinv_ros.watch.health import Health
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Settings
from ddinv_ros.watch.watchdog import Watchdog
from test.helpers.robot import INPUTS, OUTPUTS, SECOND, START, drive
from test.helpers.scenarios import quiet_fit

LEFT = f'actuator {INPUTS[0]}'


@cache
def robot_model():
    _, u, y = drive(3000, seed=0)
    return quiet_fit(u, y, lookahead=4, inputs=INPUTS, outputs=OUTPUTS, rate=100)


class Run:
    def __init__(self, model=None, commands=True, **settings):
        sources = by_topic(OUTPUTS, INPUTS if commands else ())
        self.numbers = {source.name: number for number, source in enumerate(sources)}
        self.pipeline = Pipeline(model or robot_model(), sources, Settings(**settings), START)
        self.watchdog = Watchdog(self.pipeline, 0, commands_expected=commands)
        self.health = Health(self.pipeline, self.watchdog.look(0, {}))
        self.streams = self.pipeline.sampler.streams
        self.tally = Tally(len(INPUTS), len(OUTPUTS))
        self.estimates, self.now = [], 0

    @property
    def faults(self):
        return list(self.tally.faults.values())

    def feed(self, messages):
        for count, m in enumerate(messages, start=1):
            if m.topic in self.numbers:
                self.estimates += self.pipeline.push(
                    self.numbers[m.topic], [*map(float, m.values)], m.stamp or 0, m.received
                )
            if count % 30 == 0 or count == len(messages):
                self.now = (m.received - START) / SECOND
                if block := self.pipeline.evaluate():
                    self.tally.add(block)
                    self.health.observe(block)
                self.look()
        return self

    def look(self):
        self.health.state = self.watchdog.look(self.now, {})
        _, statuses, self.healthy = self.health.report(self.now)
        self.status = {status.task: f'{status.level} {status.message}' for status in statuses}
        return self.status
