"""Minari's and d3rlpy's layouts of the sample log."""

from types import SimpleNamespace

import numpy as np
import pytest

from rl.reading import read_log, read_states


@pytest.fixture
def flat(sample):
    names = {"actions": "action", "rewards": "reward", "terminals": "terminated", "timeouts": "truncated"}
    arrays = {name: sample[column].to_numpy() for name, column in names.items()}
    return {"observations": sample[["größe", "tiny"]].to_numpy()} | arrays


@pytest.fixture
def minari(flat):
    x = np.vstack([flat["observations"], [9, 9]])
    return [
        {
            "observations": x[start : stop + 1],
            "actions": flat["actions"][start:stop],
            "rewards": flat["rewards"][start:stop],
            "terminations": flat["terminals"][start:stop],
            "truncations": np.arange(start, stop) == 6,
        }
        for start, stop in ((0, 4), (4, 7), (8, 12))
    ]


def test_minari_episodes_hold_one_more_observation(minari, check, write, chunked):
    objects = [SimpleNamespace(id=0, infos={}, **episode) for episode in minari]
    joined = {name: np.concatenate([episode[name] for episode in minari]) for name in minari[0]}
    grouped = {f"episode_{i}/{name}": a for i, episode in enumerate(minari) for name, a in episode.items()}
    for source in (minari, iter(objects), SimpleNamespace(iterate_episodes=lambda: iter(objects))):
        assert check(read_log(source)).names == ["observations_0", "observations_1"]
    for arrays in (joined, grouped):
        check(read_log(write(lambda file, arrays=arrays: np.savez(file, **arrays))))


def test_observations_may_come_in_parts(minari, check):
    def split(parts):
        return [e | {"observations": parts(e["observations"].T), "infos": {"seed": 1}} for e in minari]

    log = check(read_log(split(lambda x: {"a": x[0], "b": x[1]})))
    assert log.names == ["observations_a", "observations_b"]
    check(read_log(split(tuple)))


def test_episodes_of_equal_length_may_be_stacked(minari):
    found = read_log({name: np.stack([minari[0][name], minari[2][name]]) for name in minari[0]}).whole()
    np.testing.assert_equal(vars(found), vars(read_log(minari[::2]).whole()))


def test_a_d3rlpy_episode_that_timed_out_loses_a_transition(flat, check, write, chunked):
    episodes = [
        SimpleNamespace(
            observations=flat["observations"][i : i + 4],
            actions=flat["actions"][i : i + 4, None],
            rewards=flat["rewards"][i : i + 4, None],
            terminated=i != 4,
        )
        for i in (0, 4, 8)
    ]
    for source in (SimpleNamespace(episodes=episodes), flat, write(lambda file: np.savez(file, **flat))):
        check(read_log(source))
        assert np.concatenate(list(read_states(source, ["observations_1"]))).shape == (12, 1)


def test_flat_arrays_may_hold_successors_and_extras(flat, check):
    arrays = flat | {
        "next_observations": np.roll(flat["observations"], -1, 0),
        "timeouts": np.arange(12) == 6,
    }
    log = check(
        read_log({name: np.delete(a, 7, 0) for name, a in arrays.items()} | {"qpos": np.ones(11), "v": 2})
    )
    assert "'v'" in log.notes[0] and "'qpos'" in log.notes[1]


def test_actions_of_several_numbers_do_not_stop_evaluation(flat):
    log = read_log(flat | {"actions": flat["observations"]})
    assert log.whole().features.shape == (11, 2)
    with pytest.raises(ValueError, match="column 'actions', has several values"):
        log.whole(actions=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rewards": [0, np.nan, 0]}, r"Episode 1, row 1 \(both from 0\), column 'rewards', has a missing"),
        ({"observations": np.ones((6, 2))}, "episode 1 .* 6 rows for 3 steps"),
        ({"observations": np.ones((4, 3))}, "Episode 1 .* differs from the first"),
        ({"actions": [1]}, "'actions' in episode 1 .* 1 rows for 3 steps"),
        ({"observations": [[1], [1, 2]]}, "differ in length"),
    ],
)
def test_a_faulty_episode_is_named(minari, change, message):
    minari[1] |= change
    with pytest.raises(ValueError, match=message):
        read_log(minari).whole()


def test_d3rlpy_lists_the_parts_of_an_observation():
    parts = [np.array([[1], [2]]), np.array([[3, 4], [5, 6]])]
    episode = SimpleNamespace(observations=parts, actions=tuple(parts), rewards=np.ones(2), terminated=True)
    assert read_log([episode]).whole().features.tolist() == [[1, 3, 4], [2, 5, 6]]
