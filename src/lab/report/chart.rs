//! A report's rows as an SVG chart: measured points with their intervals, and dashed theory.

use std::error::Error;

use plotters::prelude::*;

use super::row::{Row, Value, companions, heading};
use super::scale::{Axis, Scale};

const WIDTH: u32 = 880;
const HEIGHT: u32 = 480;
const LEGEND_WIDTH: u32 = 180;
const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];
const GREY: RGBColor = RGBColor(90, 90, 90);
const GRID: RGBColor = RGBColor(228, 228, 228);

type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;
type Drawn = Result<(), Box<dyn Error>>;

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
}

/// A series' mark. Every other one is a ring, through which a dot in the same place shows.
#[derive(Clone, Copy)]
struct Dot {
    colour: RGBColor,
    is_ring: bool,
}

impl Dot {
    fn at<Place>(self, place: Place) -> Circle<Place, u32> {
        match self.is_ring {
            true => Circle::new(place, 5, self.colour.stroke_width(2)),
            false => Circle::new(place, 4, self.colour.filled()),
        }
    }
}

/// How a line of the legend looks.
#[derive(Clone, Copy)]
enum Stroke {
    Dot(Dot),
    Dashed(RGBColor),
    Solid(RGBColor),
}

impl Chart {
    pub fn new(title: &'static str, x: Axis, y: Axis) -> Self {
        Self { title, x, y, series: &[], bound: None, marker: None }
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

    pub fn draw(&self, rows: &[Row]) -> String {
        let mut svg = String::new();
        self.draw_into(&mut svg, rows).expect("drawing into a string cannot fail");
        svg
    }

    fn draw_into(&self, svg: &mut String, rows: &[Row]) -> Drawn {
        let canvas = SVGBackend::with_string(svg, (WIDTH, HEIGHT)).into_drawing_area();
        canvas.fill(&WHITE)?;
        let (left, right) = canvas.split_horizontally(WIDTH - LEGEND_WIDTH);
        let (x, y) = self.scales(rows);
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

        let (groups, mut legend) = (self.groups(rows), Vec::new());
        for (at, ((name, rows), &colour)) in groups.iter().zip(COLOURS.iter().cycle()).enumerate() {
            // Series stand side by side over a name, where they would hide each other.
            let shift = 0.2 * (at as f64 - (groups.len() - 1) as f64 / 2.0);
            let shift = if x.names.is_empty() { 0.0 } else { shift };
            let dot = Dot { colour, is_ring: at % 2 == 1 };
            Series { chart: self, rows, x: &x, y: &y, shift }.draw(&mut plot, dot)?;
            legend.push((Stroke::Dot(dot), name.clone()));
        }
        let [_, _, theory] = companions(self.y.field);
        if rows.iter().any(|row| *row.get(&theory) != Value::Missing) {
            legend.push((Stroke::Dashed(GREY), "theory".into()));
        }
        if let Some(field) = self.bound {
            let all = Series { chart: self, rows: &Vec::from_iter(rows), x: &x, y: &y, shift: 0.0 };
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

struct Series<'a> {
    chart: &'a Chart,
    rows: &'a [&'a Row],
    x: &'a Scale,
    y: &'a Scale,
    shift: f64,
}

impl Series<'_> {
    fn point(&self, row: &Row, field: &str) -> Option<(f64, f64)> {
        let x = self.x.place(row.get(self.chart.x.field))?;
        Some((x + self.shift, self.y.place(row.get(field))?))
    }

    fn points(&self, field: &str) -> Vec<(f64, f64)> {
        self.rows.iter().filter_map(|row| self.point(row, field)).collect()
    }

    fn draw(&self, plot: &mut Plot<'_, '_>, dot: Dot) -> Drawn {
        let colour = dot.colour;
        let [low, high, theory] = companions(self.chart.y.field);
        let (measured, theory) = (self.points(self.chart.y.field), self.points(&theory));
        let dashed = |points| DashedLineSeries::new(points, 6, 4, colour.stroke_width(2));
        if self.x.names.is_empty() {
            plot.draw_series(LineSeries::new(measured.clone(), colour.mix(0.45)))?;
            plot.draw_series(dashed(theory))?;
        } else {
            for (x, y) in theory {
                plot.draw_series(dashed(vec![(x - 0.18, y), (x + 0.18, y)]))?;
            }
        }
        for row in self.rows {
            let Some((x, top)) = self.point(row, &high) else { continue };
            // An interval that starts at zero runs off the foot of a log scale.
            let foot = self.point(row, &low).map_or(self.y.span.start, |point| point.1);
            plot.draw_series([PathElement::new([(x, foot), (x, top)], colour.stroke_width(2))])?;
        }
        plot.draw_series(measured.into_iter().map(|at| dot.at(at)))?;
        Ok(())
    }
}

fn draw_legend(
    area: &DrawingArea<SVGBackend<'_>, plotters::coord::Shift>,
    entries: &[(Stroke, String)],
) -> Drawn {
    for (y, (stroke, name)) in (60..).step_by(24).zip(entries) {
        let line = |from, to, colour: RGBColor| {
            area.draw(&PathElement::new([(from, y), (to, y)], colour.stroke_width(2)))
        };
        match *stroke {
            Stroke::Dot(dot) => area.draw(&dot.at((8, y)))?,
            Stroke::Dashed(colour) => line(0, 6, colour).and(line(10, 16, colour))?,
            Stroke::Solid(colour) => line(0, 16, colour)?,
        }
        area.draw(&Text::new(name.as_str(), (24, y - 5), (FONT, 15)))?;
    }
    Ok(())
}
