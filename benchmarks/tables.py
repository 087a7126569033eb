"""Printing results as the Markdown tables of docs/benchmarks.md."""


def print_table(title, header, rows):
    print(f'\n## {title}\n')
    for row in [header, ['---'] * len(header), *rows]:
        print('| ' + ' | '.join(map(str, row)) + ' |', flush=True)
