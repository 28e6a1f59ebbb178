def pytest_addoption(parser):
    parser.addoption("--update-figures", action="store_true", help="redraw docs/figures")
