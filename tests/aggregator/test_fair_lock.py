import threading

from aggregator.compute.fair_lock import FairLock
from tests.support.system import eventually


def test_one_who_waits_comes_before_a_loop_that_asks_again_at_once():
    lock, turns = FairLock(), []

    def take_turn(name):
        with lock:
            turns.append(name)

    page = threading.Thread(target=take_turn, args=("page",))
    with lock:
        page.start()
        eventually(lock._next_in_line.locked)
    take_turn("loop")
    page.join()
    assert turns == ["page", "loop"]
