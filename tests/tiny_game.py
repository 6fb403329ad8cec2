"""A game that takes seconds to learn: press the button on the side where the light is."""

import gymnasium
import numpy as np


class Light(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0, 255, (12, 12, 3), np.uint8)
    action_space = gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._turns = 0
        return self._show(), {}

    def step(self, action):
        self._turns += 1
        reward = float(self._side(action) == self._lit)
        return self._show(), reward, self._turns == 10, False, {}

    def _side(self, action):
        return action

    def _show(self):
        self._lit, frame = self.np_random.integers(2), np.zeros((12, 12, 3), np.uint8)
        frame[4:7, 2 + 6 * self._lit :][:, :2] = 255
        return frame


class Dial(Light):
    action_space = gymnasium.spaces.Box(-1, 1, (1,))

    def _side(self, action):
        return int(action[0] > 0)


gymnasium.register("Light-v0", Light)
gymnasium.register("Dial-v0", Dial)
