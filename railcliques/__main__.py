from railcliques.flows.cli import console

console()
