from railcliques.flows.cli.main import console

console()
