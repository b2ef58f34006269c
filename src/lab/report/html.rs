//! A report as one page that works offline.

use super::row::{Row, Value, heading};
use super::{Report, VERSION, View, without_controls};

const STYLE: &str = "
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 55rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.35rem; line-height: 1.4 } h2 { font-size: 1.1rem; margin-top: 2rem }
.about, figcaption { color: #555; font-size: .9rem }
figure { margin: 2rem 0 } svg { max-width: 100%; height: auto }
.numbers { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .5rem; border-bottom: 1px solid #ddd; text-align: right }
th { border-color: #555 } td { white-space: nowrap } .text { text-align: left }
dl { display: grid; grid-template-columns: 12rem 1fr; font-size: .9rem }
dt { color: #555 } dd { margin: 0; overflow-wrap: anywhere }
";

pub fn page(report: &Report) -> String {
    let (title, experiment) = (escape(&report.title), escape(&report.experiment));
    let conclusion = escape(&report.conclusion);
    let figures: String = report.views.iter().map(|view| figure(report, view)).collect();
    let notes: String = report.notes.iter().map(|note| element("li", "", note) + "\n").collect();
    let (parameters, hardware) = (definitions(&report.parameters), definitions(&report.hardware));
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{STYLE}</style>
</head>
<body>
<h1>{conclusion}</h1>
<p class="about">{title}: the experiment “{experiment}” of Skipstone {VERSION}.</p>
{figures}<ul>
{notes}</ul>
<h2>Parameters</h2>
{parameters}
<h2>Hardware</h2>
{hardware}
</body>
</html>
"#
    )
}

fn figure(report: &Report, view: &View) -> String {
    let class = |field: &&str| if report.is_text(field) { r#" class="text""# } else { "" };
    let line = |(at, cells): (usize, &Vec<String>)| {
        let tag = if at == 0 { "th" } else { "td" };
        let cells = view.columns.iter().map(class).zip(cells);
        let cells: String = cells.map(|(class, cell)| element(tag, class, cell)).collect();
        format!("<tr>{cells}</tr>\n")
    };
    let lines: String = report.table(view).iter().enumerate().map(line).collect();
    let (title, svg) = (escape(view.chart.title), view.chart.draw(&report.rows));
    let caption = element("figcaption", "", &view.chart.caption(&report.rows));
    format!(
        "<figure>\n<div role=\"img\" aria-label=\"{title}\">{svg}</div>\n\
         <div class=\"numbers\"><table>\n{lines}</table></div>\n{caption}\n</figure>\n"
    )
}

fn definitions(fields: &Row) -> String {
    let pair = |(name, value): &(String, Value)| {
        element("dt", "", &heading(name)) + &element("dd", "", &value.to_string()) + "\n"
    };
    format!("<dl>\n{}</dl>", fields.0.iter().map(pair).collect::<String>())
}

fn element(tag: &str, attributes: &str, text: &str) -> String {
    format!("<{tag}{attributes}>{}</{tag}>", escape(text))
}

fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;")];
    entities.iter().fold(without_controls(text), |text, (from, to)| text.replace(*from, to))
}
