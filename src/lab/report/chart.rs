//! A report's rows as an SVG chart: measured points with their intervals, and dashed theory.

use plotters::prelude::*;

use super::bars::Bars;
use super::row::{Row, Value, companions, heading};
use super::scale::{Axis, Scale};
use super::series::{Dot, Series, Stroke, draw_legend};
use super::style::{COLOURS, Drawn, FONT, GREY, GRID, WIDTH, text_width};

const HEIGHT: u32 = 480;
const MIN_LEGEND_WIDTH: u32 = 180;

/// Which fields are drawn. The `y` field's interval and theory are drawn too, if rows have them.
#[derive(Clone, Debug)]
pub struct Chart {
    pub title: &'static str,
    x: Axis,
    y: Axis,
    /// Rows that agree in these fields are one series.
    series: &'static [&'static str],
    /// A field that holds a limit which all series share.
    bound: Option<&'static str>,
    /// A vertical line, and its name.
    marker: Option<(f64, &'static str)>,
    /// For bars in place of points: the field that follows each bar's figure.
    bar_remark: Option<&'static str>,
}

impl Chart {
    pub fn new(title: &'static str, x: Axis, y: Axis) -> Self {
        Self { title, x, y, series: &[], bound: None, marker: None, bar_remark: None }
    }

    pub fn series(self, series: &'static [&'static str]) -> Self {
        Self { series, ..self }
    }

    pub fn bound(self, field: &'static str) -> Self {
        Self { bound: Some(field), ..self }
    }

    pub fn marker(self, x: f64, name: &'static str) -> Self {
        Self { marker: Some((x, name)), ..self }
    }

    pub fn bars(self, remark: &'static str) -> Self {
        Self { bar_remark: Some(remark), ..self }
    }

    pub fn draw(&self, rows: &[Row]) -> String {
        let (mut svg, Self { title, x, y, .. }) = (String::new(), self);
        let drawn = match self.bar_remark {
            Some(remark) => {
                Bars { title, name: x.field, length: y.field, remark }.draw_into(&mut svg, rows)
            }
            None => self.draw_into(&mut svg, rows),
        };
        drawn.expect("drawing into a string cannot fail");
        svg
    }

    /// How to read it.
    pub fn caption(&self, rows: &[Row]) -> String {
        let [low, ..] = companions(self.y.field);
        let has_intervals = rows.iter().any(|row| *row.get(&low) != Value::Missing);
        let has_zero = rows.iter().any(|row| row.number(self.y.field) == 0.0);
        let sentences = [
            (self.bar_remark.is_some(), "What a filter avoided is a share of the first bar."),
            (has_intervals, "A vertical bar on a point is its 95% confidence interval."),
            (self.y.is_log && has_zero, "A log scale has no zero, so some points are missing."),
        ];
        sentences.iter().filter(|at| at.0).map(|at| at.1).collect::<Vec<_>>().join(" ")
    }

    fn draw_into(&self, svg: &mut String, rows: &[Row]) -> Drawn {
        let canvas = SVGBackend::with_string(svg, (WIDTH, HEIGHT)).into_drawing_area();
        canvas.fill(&WHITE)?;
        let (groups, mut legend) = (self.groups(rows), Vec::new());
        let names: Vec<_> = groups.iter().map(|group| group.0.clone()).collect();
        let legend_width = (text_width(&names) + 24).clamp(MIN_LEGEND_WIDTH, WIDTH / 2);
        let (left, right) = canvas.split_horizontally(WIDTH - legend_width);
        let ((mut x, y), fields) = (self.scales(rows), (self.x.field, self.y.field));
        if text_width(&x.names) * x.names.len() as u32 > WIDTH - legend_width {
            x.number_names();
        }
        let mut plot = ChartBuilder::on(&left)
            .caption(self.title, (FONT, 21))
            .margin(14)
            .x_label_area_size(48)
            .y_label_area_size(92)
            .build_cartesian_2d(x.clone(), y.clone())?;
        let name = |axis: Axis| heading(axis.field) + if axis.is_log { " (log scale)" } else { "" };
        plot.configure_mesh()
            .bold_line_style(GRID)
            .label_style((FONT, 15))
            .axis_desc_style((FONT, 17))
            .x_desc(name(self.x))
            .y_desc(name(self.y))
            .draw()?;

        for (at, ((name, rows), &colour)) in groups.iter().zip(COLOURS.iter().cycle()).enumerate() {
            // Series stand side by side over a name, where they would hide each other.
            let shift = 0.2 * (at as f64 - (groups.len() - 1) as f64 / 2.0);
            let shift = if x.names.is_empty() { 0.0 } else { shift };
            let dot = Dot { colour, is_ring: at % 2 == 1 };
            Series { fields, rows, x: &x, y: &y, shift }.draw(&mut plot, dot)?;
            legend.push((Stroke::Dot(dot), name.clone()));
        }
        let [_, _, theory] = companions(self.y.field);
        if rows.iter().any(|row| *row.get(&theory) != Value::Missing) {
            legend.push((Stroke::Dashed(GREY), "theory".into()));
        }
        if let Some(field) = self.bound {
            let all = Series { fields, rows: &Vec::from_iter(rows), x: &x, y: &y, shift: 0.0 };
            let mut points = all.points(field);
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            plot.draw_series(LineSeries::new(points, BLACK.stroke_width(2)))?;
            legend.push((Stroke::Solid(BLACK), heading(field)));
        }
        if let Some((at, name)) = self.marker.filter(|marker| x.span.contains(&marker.0)) {
            let ends = [(at, y.span.start), (at, y.span.end)];
            plot.draw_series(LineSeries::new(ends, GREY.stroke_width(2)))?;
            legend.push((Stroke::Solid(GREY), name.into()));
        }
        draw_legend(&right, &legend)?;
        Ok(canvas.present()?)
    }

    fn scales(&self, rows: &[Row]) -> (Scale, Scale) {
        let companions = companions(self.y.field);
        let y_fields =
            companions.iter().map(String::as_str).chain([self.y.field]).chain(self.bound);
        let ys = y_fields.flat_map(|at| rows.iter().map(move |row| row.get(at)));
        // Heights on a linear scale can be compared only if it starts at zero.
        let ys: Vec<_> = ys.chain([&Value::Count(0)]).collect();
        let xs: Vec<_> = rows.iter().map(|row| row.get(self.x.field)).collect();
        (Scale::fit(self.x, &xs), Scale::fit(self.y, &ys))
    }

    fn groups<'a>(&self, rows: &'a [Row]) -> Vec<(String, Vec<&'a Row>)> {
        let mut groups: Vec<(String, Vec<_>)> = Vec::new();
        for row in rows {
            let part = |field: &&str| match row.get(field) {
                flag @ Value::Flag(_) => format!("{} {flag}", heading(field)),
                value => value.to_string(),
            };
            let parts: Vec<_> = self.series.iter().map(part).collect();
            let name = if parts.is_empty() { "measured".into() } else { parts.join(", ") };
            match groups.iter_mut().find(|group| group.0 == name) {
                Some(group) => group.1.push(row),
                None => groups.push((name, vec![row])),
            }
        }
        groups
    }
}
