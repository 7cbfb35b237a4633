"""The look of the page, on the screen and on A4. It adds to the style of `io.page`."""

STYLE = """
@page { size: A4; margin: 14mm 15mm 16mm;
        @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif; } }
* { box-sizing: border-box; -webkit-print-color-adjust: exact; print-color-adjust: exact; }
body { font: 1em/1.4 "Segoe UI", Helvetica, Arial, sans-serif; max-width: 58em; }
h1 { font-size: 1.7em; margin: 0; } h2 { margin: 1.3em 0 .4em; break-after: avoid; }
p { margin: .4em 0; } figure { margin: 0; break-inside: avoid; } section { break-inside: avoid; }
svg { display: block; width: 100%; fill: #1c2530; }
figcaption, dt, .aside, .subject, thead, td.words { color: #556170; }
figcaption, .aside { font-size: .85em; }
.subject { border-bottom: 2px solid #1c2530; margin: 0 0 .8em; padding-bottom: .4em; }
.warnings { background: #fff6dd; border-left: 4px solid #e0a100; padding: .4em .8em;
            font-size: .88em; break-inside: auto; }
.warnings h2 { font-size: 1em; margin: 0; } .warnings ul { margin: 0; padding-left: 1.2em; }
.answer { font-size: 1.25em; font-weight: 600; margin-top: .7em; }
.map { border: 1px solid #c5ccd4; margin: .8em 0 .4em; } .ground { fill: #eef1f4; }
.plate { fill: #fff; opacity: .88; }
.north text, .ranks text { text-anchor: middle; font-weight: 700; }
.ranks circle { fill: #fff; } .ranks circle, .ranks line { stroke: #1c2530; stroke-width: 1.5; }
.ranks .halo { stroke: #fff; stroke-width: 4; }
.legend { display: flex; flex-wrap: wrap; gap: 0 1.5em; color: #1c2530; }
.legend + p { margin: .1em 0 0; }
.swatch { display: inline-block; width: .8em; height: .8em; margin-right: .4em; }
table { width: 100%; font-size: .92em; } tr { break-inside: avoid; }
th, td { padding: .2em .4em; vertical-align: top; } th { font-weight: 400; }
.totals td, .totals th { text-align: right; white-space: nowrap; }
.totals .words, .totals th:first-child { text-align: left; }
.sum > * { font-weight: 700; border-top: 1.5px solid #1c2530; border-bottom: 0; }
.months { font-size: .82em; } .months th { width: 7.14%; } .months td { padding: .2em .3em; }
.months td:last-child { font-weight: 700; }
.searched th { width: 42%; color: #556170; }
article { border: 1px solid #c5ccd4; border-radius: 4px; padding: .6em .8em; margin-top: .7em;
          break-inside: avoid; overflow: hidden; }
article header { display: flex; align-items: baseline; gap: 1em; }
h3 { margin: 0; font-size: 1.1em; white-space: nowrap; } .kind { flex: 1; }
.review { font-size: .85em; padding: .1em .7em; border-radius: 1em; background: #e9ecef; }
.confirmed { background: #d3f3da; color: #14532d; font-weight: 600; }
dl { display: flex; flex-wrap: wrap; justify-content: space-between; gap: .2em .8em;
     margin: .3em 0 0; font-size: .9em; }
dt { font-size: .85em; } dd { margin: 0; font-weight: 600; }
.pictures { display: grid; grid-template-columns: 1fr 1fr 2.04fr; gap: .5em; margin-top: .5em; }
.pictures figcaption { font-size: .76em; line-height: 1.3; margin-top: .25em; }
.pictures figure:last-child figcaption { padding-left: 7.9%; }
.chip { background: #e3ebf3; }
.series { font-size: 10.5px; fill: #556170; } .event { opacity: .16; } .onset { stroke-width: 1.5; }
.rule { stroke: #dde2e8; stroke-width: .7; } .axis { stroke: #8792a0; }
.own, .around, .dots { fill: none; stroke: #1c2530; stroke-linejoin: round; stroke-width: 1.2; }
.around { stroke: #a3adb9; stroke-width: 1; } .dots { stroke-width: 3.2; stroke-linecap: round; }
.note { font-size: .9em; margin: .4em 0 0; white-space: pre-line; } .note i { color: #556170; }
@media print { body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0; } }
@media screen and (max-width: 40em) {
  .pictures { grid-template-columns: 1fr 1fr; } .pictures figure:last-child { grid-column: 1 / 3; }
  section { overflow-x: auto; } }
"""
