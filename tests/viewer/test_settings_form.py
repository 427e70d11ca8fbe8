"""What the settings form sends for what is typed."""

import pytest
from PyQt5.QtTest import QTest

from c2nlos_clients.viewer.settings_form import SettingsForm
from c2nlos_clients.viewer.store import Store


@pytest.fixture
def form(qt):
    sent = []
    form = SettingsForm(None, Store().snapshot(), sent.append)
    form.sent = sent
    yield form
    form.deleteLater()


@pytest.mark.parametrize(
    ("typed", "radius_m"), [("0,4", 0.4), ("0.4", 0.4), (",45", 0.45), ("3,5", 3.5), ("40", 40)]
)
def test_numbers_are_sent_as_typed_with_a_comma_or_a_point(form, typed, radius_m):
    (box,) = form.boxes["scan.radius_m"]
    box.selectAll()
    QTest.keyClicks(box, typed)
    form.button.click()
    assert form.sent == [{"scan.radius_m": radius_m}]


def test_people_and_learning_are_offered_and_a_refused_change_is_sent_again(form):
    form.target.setCurrentText("People")
    form.learn.click()
    form.most.setCurrentText("2")
    for refusal in ("No.", None, None):
        form.button.click()
        form.conclude(refusal)
    wanted = {"search.target": "person", "search.learn_background": True, "search.max_objects": 2}
    assert form.sent == [wanted, wanted]
