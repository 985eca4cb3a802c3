import re


def test_a_components_page_states_the_smallest_change_and_how_soon(desk, fleet):
    ((normal, smallest, operations, sudden),) = fleet.rows(
        "SELECT normal, smallest_change, operations, sudden_change FROM indicator_sensitivity "
        "WHERE aircraft = 'A1' AND component = 'gear' ORDER BY smallest_change / normal LIMIT 1"
    )
    assert 0 < smallest < sudden < normal
    page = desk.get("/component?aircraft=A1&component=gear").text
    share, within = re.search(
        r"would alert is \S+ \(([\d.]+)%\) in \w+, within (\d+)", page
    ).groups()
    assert abs(float(share) - 100 * smallest / normal) < 0.6
    assert int(within) == operations
