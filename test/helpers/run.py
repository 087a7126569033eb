"""The test robot's messages through a pipeline and its health statuses."""

from functools import cache

from ddinv_ros.signals.channels import by_topic
from ddinv_ros.watch.health import Health
from ddinv_ros.watch.pipeline import Pipeline, Settings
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
        self.health = Health(self.pipeline, 0, commands_expected=commands)
        self.estimates, self.faults, self.now = [], [], 0

    def feed(self, messages):
        for count, m in enumerate(messages, start=1):
            if m.topic in self.numbers:
                self.estimates += self.pipeline.push(
                    self.numbers[m.topic], [*map(float, m.values)], m.stamp or 0, m.received
                )
            if count % 30 == 0 or count == len(messages):
                self.now = (m.received - START) / SECOND
                if block := self.pipeline.evaluate():
                    self.faults = list(
                        {f.number: f for f in (*self.faults, *block.faults)}.values()
                    )
                    self.health.observe(block, self.now)
                self.look()
        return self

    def look(self, after=0):
        statuses, self.healthy = self.health.statuses(self.now + after, {})
        self.status = {status.task: f'{status.level} {status.message}' for status in statuses}
        return self.status
