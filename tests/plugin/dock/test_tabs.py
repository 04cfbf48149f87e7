def test_panels_share_a_dock_as_tabs(desk):
    docks = [desk.open(title).native.parent() for title in ("Noise report", "Lee", "Compare")]
    desk.idle()
    assert len(docks[0].parent().tabifiedDockWidgets(docks[0])) == 2
