//! A report as one page that works offline.

use super::chart::{caption, to_svg};
use super::fields::heading;
use super::model::{Figure, Report, VERSION};
use super::row::Row;
use super::value::without_controls;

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

impl Report {
    /// A page that needs no other file and no script, with each chart above its numbers.
    pub fn to_html(&self) -> String {
        page(self)
    }
}

fn page(report: &Report) -> String {
    let title = escape(&report.title);
    let experiment = escape(&report.experiment);
    let conclusion = escape(&report.conclusion);
    let figures: String = report.figures.iter().map(|each| figure(report, each)).collect();
    let notes: String = report.notes.iter().map(|note| element("li", note) + "\n").collect();
    let parameters = definition_list(&report.parameters);
    let hardware = definition_list(&report.hardware);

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

fn figure(report: &Report, figure: &Figure) -> String {
    let title = escape(figure.chart.title);
    let svg = to_svg(&figure.chart, &report.rows);
    let rows = table_rows(report, figure);
    let caption = element("figcaption", &caption(&figure.chart, &report.rows));

    format!(
        "<figure>\n<div role=\"img\" aria-label=\"{title}\">{svg}</div>\n\
         <div class=\"numbers\"><table>\n{rows}</table></div>\n{caption}\n</figure>\n"
    )
}

fn table_rows(report: &Report, figure: &Figure) -> String {
    let mut html = String::new();
    for (index, cells) in report.table(figure).iter().enumerate() {
        let tag = if index == 0 { "th" } else { "td" };

        html += "<tr>";
        for (field, cell) in figure.columns.iter().zip(cells) {
            let class = if report.is_text(field) { r#" class="text""# } else { "" };
            html += &format!("<{tag}{class}>{}</{tag}>", escape(cell));
        }
        html += "</tr>\n";
    }
    html
}

fn definition_list(row: &Row) -> String {
    let mut html = String::from("<dl>\n");
    for field in row.fields() {
        html += &element("dt", &heading(&field.name));
        html += &element("dd", &field.value.to_string());
        html += "\n";
    }
    html + "</dl>"
}

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", escape(text))
}

fn escape(text: &str) -> String {
    without_controls(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
