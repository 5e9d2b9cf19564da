"""Remote calls on plain objects, in one process and on several."""

import json
import weakref
from types import SimpleNamespace

import pytest
from support import commands

from sepfeti.interface import steps
from sepfeti.interface.processes import Processes
from sepfeti.interface.remote import NUMBER, Remote, each
from sepfeti.interface.team import Team


class Account:
    def __init__(self, amount):
        self.amount = amount

    def balance(self):
        return self.amount

    def pay(self, amount):
        self.amount += amount

    def split(self, parts):
        return Account(self.amount / parts)

    def plus(self, other, extra):
        return self.amount + other.amount + extra

    def letters(self, recipients):
        return dict.fromkeys(recipients, self.amount)


@pytest.fixture
def accounts():
    team = Team(Processes(), lambda subdomain: Account(10 * (subdomain + 1)), lambda error: error)
    team.owners = [0, 0, 0]
    return Remote(team, range(3))


def test_answers_come_in_the_order_asked(accounts):
    assert accounts.ask(Account.balance) == [10, 20, 30]
    assert accounts.among([2, 0]).ask(Account.balance) == [30, 10]
    assert accounts.among([]).ask(Account.balance) == []
    assert [account.amount for account in accounts.among([1]).fetch()] == [20]


def test_told_calls_wait_for_the_next_question_and_keep_their_order(accounts):
    objects = accounts.fetch()
    accounts.tell(Account.pay, 2)
    halves = accounts.keep(Account.split, 2)
    accounts.among([2, 0]).tell(Account.pay, each([300, 100]))
    assert [account.amount for account in objects] == [10, 20, 30]
    assert halves.among([1]).ask(Account.balance) == [11]
    assert [account.amount for account in objects] == [112, 22, 332]
    assert halves.ask(Account.balance) == [6, 11, 16]


def test_an_argument_is_shared_or_dealt_out_or_found_on_the_spot(accounts):
    halves = accounts.keep(Account.split, 2)
    assert accounts.ask(Account.plus, halves.here, 1) == [16, 31, 46]
    assert accounts.ask(Account.plus, halves.here, each(iter([1, 2, 3]))) == [16, 32, 48]
    assert accounts.ask(Account.plus, each([halves.here, Account(7), accounts.here]), 0) == [15, 27, 60]


def test_a_kept_object_goes_with_the_last_remote_to_it(accounts):
    halves = accounts.keep(Account.split, 2)
    watched, some = [weakref.ref(half) for half in halves.fetch()], halves.among([1])
    del halves
    assert some.ask(Account.balance) == [10]
    assert all(watch() for watch in watched)
    del some
    accounts.ask(Account.balance)
    assert not any(watch() for watch in watched)


def test_an_object_outlives_its_remote_until_the_queued_calls_have_run(accounts):
    quarters = accounts.keep(Account.split, 2).keep(Account.split, 2)
    assert quarters.ask(Account.plus, accounts.keep(Account.split, 10).here, 0) == [3.5, 7, 10.5]


def test_a_release_does_not_take_the_place_of_an_answer(accounts):
    accounts.among([0]).keep(Account.split, 2)
    assert accounts.among([1]).ask(Account.balance) == [20]
    accounts.keep(Account.split, 2)
    assert accounts.ask(Account.balance) == [10, 20, 30]


def test_a_malformed_call_is_refused(accounts):
    with pytest.raises(TypeError, match="by position"):
        accounts.tell(Account.pay, amount=1)
    with pytest.raises(ValueError, match="zip"):
        accounts.ask(Account.plus, each([accounts.here] * 2), 1)
    for count in (2, 4):
        with pytest.raises(ValueError, match="zip"):
            accounts.tell(Account.pay, each([1] * count))


def test_the_error_of_a_kept_call_comes_with_the_next_question(accounts):
    parts = accounts.keep(Account.split, each([1, 0, 1]))
    with pytest.raises(ZeroDivisionError):
        accounts.team.coordinate(lambda: parts.ask(Account.balance))


@pytest.mark.parametrize("count", [1, 16, 17, 300])
def test_a_total_adds_every_answer_once_and_in_order(count):
    team = Team(Processes(), lambda subdomain: Account([subdomain]), lambda error: error)
    team.owners = [0] * (2 * count)
    assert Remote(team, range(count)).total(Account.balance) == list(range(count))
    odd = list(range(1, 2 * count, 2))
    assert Remote(team, odd).total(Account.balance) == odd


def test_mail_reaches_its_recipients_in_the_order_of_the_senders(accounts):
    assert accounts.send(Account.letters, each([[1], [], [1, 2]])).fetch() == [{}, {0: 10, 2: 30}, {2: 30}]
    letters = accounts.among([2, 0]).keep(Account.letters, [1])
    assert [list(mail.items()) for mail in letters.deliver([1]).fetch()] == [[(0, 10), (2, 30)]]
    assert accounts.make(divmod, NUMBER, 2).fetch() == [(0, 0), (0, 1), (1, 0)]


def test_the_critical_path_counts_the_slowest_subdomain_of_every_stage(accounts, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(steps, "time", SimpleNamespace(process_time=lambda: clock[0]))

    def work(seconds):
        clock[0] += seconds
        return {}

    accounts.make(work, each([1, 5, 2])).deliver([0])
    accounts.make(work, each([4, 1, 1]))
    accounts.wait()
    accounts.among([2]).make(work, 3).fetch()
    assert accounts.team.clocks() == ([5, 6, 6], 5 + 4 + 3)


SPREAD = """
import json
from fractions import Fraction
from sepfeti.interface.processes import world
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.team import Team

processes = world()

def outcome(job):
    team = Team(processes, Fraction, lambda e: e if type(e) is OSError else OSError(f"{processes.index}: {e!r}"))
    team.owners = [2, 0, 1, 2]
    try:
        return team.serve() if processes.index else team.coordinate(lambda: job(Remote(team, range(4))))
    except Exception as error:
        return str(error)

def divide(*divisors):
    def job(numbers):
        quotients = numbers.keep(Fraction.__floordiv__, each(divisors))
        mail = numbers.make(dict.fromkeys, [1, 3], quotients.here).deliver([1, 3])
        assert [list(own.items()) for own in mail.fetch()] == [[(0, 0), (1, 1), (2, 1), (3, -3)]] * 2
        return [str(total) for total in numbers.among([3, 1, 2]).ask(Fraction.__add__, quotients.here)]
    return job

everyone = processes.gather([outcome(job) for job in (divide(1, 1, 2, -1), divide(1, 1, 0, 1), lambda _: [][0])])
if everyone:
    print(json.dumps(everyone))
"""


@pytest.mark.mpi
def test_every_process_gets_the_result_or_the_failure():
    results, in_a_worker, in_the_job = zip(*json.loads(commands.python(SPREAD, processes=3, timeout=60).stdout))
    assert results == (["0", "2", "3"],) * 3
    assert [message.partition("(")[0] for message in in_a_worker] == ["1: ZeroDivisionError"] * 3
    assert in_the_job == ("list index out of range", *["0: IndexError('list index out of range')"] * 2)
