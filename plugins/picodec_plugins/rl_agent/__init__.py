"""The RL-agent codec: the features that a PPO agent plays from are the compressed frame."""

from picodec import Plugin, hookimpl
from picodec_plugins.rl_agent.codec import AgentCodec
from picodec_plugins.rl_agent.reward import Reward

GAMES = ("gymnasium", "ale_py", "cv2")


@hookimpl
def picodec_plugins() -> list[Plugin]:
    return [
        Plugin("codec", "rl-agent", AgentCodec, summary="84x84 game frames, as an agent sees them"),
        Plugin(
            "evaluator",
            "reward",
            Reward,
            summary="an agent's score, playing through the codec",
            extra="rl",
            needs=GAMES,
        ),
        Plugin(
            "trainer",
            "rl-agent",
            f"{__name__}.command:train_agent",
            summary="the RL-agent codec, on a Gymnasium environment",
            extra="rl",
            needs=(*GAMES, "stable_baselines3"),
        ),
    ]
