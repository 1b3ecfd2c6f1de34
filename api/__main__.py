from conslaw.cli.main import launch

launch()
