def test_panels_share_a_dock_as_tabs_and_the_window_keeps_its_height(desk):
    docks = []
    for title in "Auto denoise", "Noise report", "Compare", "Batch":
        docks.append(desk.open(title).native.parent())
        desk.idle()
    window = docks[0].parent()
    assert len(window.tabifiedDockWidgets(docks[0])) == 3 and window.height() <= 768
