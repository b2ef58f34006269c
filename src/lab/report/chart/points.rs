//! A chart of points: its axes, its series, the lines that they share, and its legend.

use plotters::prelude::*;

use super::definition::{Axis, Chart};
use super::legend::{Dot, Legend, NAME_INDENT, Symbol};
use super::scale::Scale;
use super::series::{Plot, Scales, Series};
use super::style::{
    COLOURS, DrawResult, FONT, GREY, GRID, LABEL_FONT_SIZE, LINE_WIDTH, MARGIN, SMALL_FONT_SIZE,
    TITLE_FONT_SIZE, WIDTH, text_width,
};
use crate::lab::report::fields::{EstimateFields, heading};
use crate::lab::report::row::Row;
use crate::lab::report::value::Value;

const HEIGHT: u32 = 480;
const MIN_LEGEND_WIDTH: u32 = 180;
const X_LABELS_HEIGHT: u32 = 48;
const Y_LABELS_WIDTH: u32 = 92;
/// Over a category, series stand this far apart, since they would hide each other. Categories are
/// 1 apart.
const SERIES_SPACING: f64 = 0.2;

/// The rows of one series.
struct Group<'a> {
    name: String,
    rows: Vec<&'a Row>,
}

pub fn draw(chart: &Chart, rows: &[Row], svg: &mut String) -> DrawResult {
    let groups = group_rows(chart, rows);
    let names: Vec<_> = groups.iter().map(|group| group.name.clone()).collect();
    let legend_width = (text_width(&names) + NAME_INDENT).clamp(MIN_LEGEND_WIDTH, WIDTH / 2);
    let plot_width = WIDTH - legend_width;

    let mut scales = fit_scales(chart, rows);
    scales.x.shorten_labels_to_fit(plot_width);

    let canvas = SVGBackend::with_string(svg, (WIDTH, HEIGHT)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let (plot_area, legend_area) = canvas.split_horizontally(plot_width);
    let mut plot = ChartBuilder::on(&plot_area)
        .caption(chart.title, (FONT, TITLE_FONT_SIZE))
        .margin(MARGIN)
        .x_label_area_size(X_LABELS_HEIGHT)
        .y_label_area_size(Y_LABELS_WIDTH)
        .build_cartesian_2d(scales.x.clone(), scales.y.clone())?;
    draw_axes(&mut plot, chart)?;

    let mut legend = Legend::default();
    draw_groups(&mut plot, &mut legend, chart, &scales, &groups)?;
    let theory_field = EstimateFields::of(chart.y.field).expected;
    if rows.iter().any(|row| row.has(&theory_field)) {
        legend.add(Symbol::DashedLine(GREY), "theory");
    }
    draw_bound(&mut plot, &mut legend, chart, &scales, rows)?;
    draw_marker(&mut plot, &mut legend, chart, &scales)?;

    legend.draw(&legend_area)?;
    canvas.present()?;
    Ok(())
}

/// The series, in the order of their first rows.
fn group_rows<'a>(chart: &Chart, rows: &'a [Row]) -> Vec<Group<'a>> {
    let mut groups: Vec<Group<'a>> = Vec::new();
    for row in rows {
        let name = series_name(chart, row);
        match groups.iter_mut().find(|group| group.name == name) {
            Some(group) => group.rows.push(row),
            None => groups.push(Group { name, rows: vec![row] }),
        }
    }
    groups
}

/// Such as `zipfian, admission on`.
fn series_name(chart: &Chart, row: &Row) -> String {
    if chart.series.is_empty() {
        return "measured".into();
    }

    let mut parts = Vec::new();
    for field in &chart.series {
        match row.get(field) {
            flag @ Value::Flag(_) => parts.push(format!("{} {flag}", heading(field))),
            value => parts.push(value.to_string()),
        }
    }
    parts.join(", ")
}

fn fit_scales(chart: &Chart, rows: &[Row]) -> Scales {
    let x_values: Vec<_> = rows.iter().map(|row| row.get(chart.x.field)).collect();

    let estimate = EstimateFields::of(chart.y.field);
    let mut y_fields = vec![chart.y.field, &estimate.low, &estimate.high, &estimate.expected];
    y_fields.extend(chart.bound);

    // Heights on a linear scale can be compared only if it starts at zero.
    let mut y_values = vec![&Value::Count(0)];
    for field in y_fields {
        y_values.extend(rows.iter().map(|row| row.get(field)));
    }

    Scales { x: Scale::fit(chart.x, &x_values), y: Scale::fit(chart.y, &y_values) }
}

fn draw_axes(plot: &mut Plot<'_, '_>, chart: &Chart) -> DrawResult {
    plot.configure_mesh()
        .bold_line_style(GRID)
        .label_style((FONT, SMALL_FONT_SIZE))
        .axis_desc_style((FONT, LABEL_FONT_SIZE))
        .x_desc(axis_name(chart.x))
        .y_desc(axis_name(chart.y))
        .draw()?;
    Ok(())
}

fn axis_name(axis: Axis) -> String {
    let name = heading(axis.field);
    if axis.is_log { format!("{name} (log scale)") } else { name }
}

fn draw_groups(
    plot: &mut Plot<'_, '_>,
    legend: &mut Legend,
    chart: &Chart,
    scales: &Scales,
    groups: &[Group<'_>],
) -> DrawResult {
    for (index, group) in groups.iter().enumerate() {
        let from_middle = index as f64 - (groups.len() - 1) as f64 / 2.0;
        let x_offset = if scales.x.has_categories() { SERIES_SPACING * from_middle } else { 0.0 };
        let dot = Dot { colour: COLOURS[index % COLOURS.len()], is_ring: index % 2 == 1 };

        Series { chart, scales, rows: &group.rows, x_offset }.draw(plot, dot)?;
        legend.add(Symbol::Dot(dot), &group.name);
    }
    Ok(())
}

fn draw_bound(
    plot: &mut Plot<'_, '_>,
    legend: &mut Legend,
    chart: &Chart,
    scales: &Scales,
    rows: &[Row],
) -> DrawResult {
    let Some(field) = chart.bound else { return Ok(()) };

    let rows: Vec<_> = rows.iter().collect();
    let mut points = Series { chart, scales, rows: &rows, x_offset: 0.0 }.points(field);
    points.sort_by(|(left_x, _), (right_x, _)| left_x.total_cmp(right_x));

    plot.draw_series(LineSeries::new(points, BLACK.stroke_width(LINE_WIDTH)))?;
    legend.add(Symbol::SolidLine(BLACK), heading(field));
    Ok(())
}

fn draw_marker(
    plot: &mut Plot<'_, '_>,
    legend: &mut Legend,
    chart: &Chart,
    scales: &Scales,
) -> DrawResult {
    let Some(marker) = chart.marker else { return Ok(()) };
    if !scales.x.span.contains(&marker.x) {
        return Ok(());
    }

    let ends = [(marker.x, scales.y.span.start), (marker.x, scales.y.span.end)];
    plot.draw_series(LineSeries::new(ends, GREY.stroke_width(LINE_WIDTH)))?;
    legend.add(Symbol::SolidLine(GREY), marker.name);
    Ok(())
}
