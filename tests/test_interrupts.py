import contextlib
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from hydrouc.clock import Clock
from hydrouc.interrupts import gentle_interrupt


def test_the_first_press_stops_the_clock_and_the_handler_is_restored():
    clock, before = Clock(), signal.getsignal(signal.SIGINT)
    with gentle_interrupt(clock):
        signal.raise_signal(signal.SIGINT)
    assert clock.interrupted
    assert signal.getsignal(signal.SIGINT) is before


def test_the_second_press_aborts_even_if_a_library_disguises_it():
    with pytest.raises(KeyboardInterrupt), gentle_interrupt(Clock()):
        signal.raise_signal(signal.SIGINT)
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise SystemError from None


def test_the_second_press_aborts_even_if_a_library_swallows_it():
    with pytest.raises(KeyboardInterrupt), gentle_interrupt(Clock()), contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)


def test_an_ignored_signal_stays_ignored():
    clock, before = Clock(), signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with gentle_interrupt(clock):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not clock.interrupted


def test_another_thread_leaves_the_handler_alone():
    def handler_inside():
        with gentle_interrupt(Clock()):
            return signal.getsignal(signal.SIGINT)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(handler_inside).result() is signal.getsignal(signal.SIGINT)
