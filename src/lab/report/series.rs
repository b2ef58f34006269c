//! The points and lines of a chart, and the legend that names them.

use plotters::prelude::*;

use super::row::{Row, companions};
use super::scale::Scale;
use super::style::{Drawn, FONT};

type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;

/// A series' mark. Every other one is a ring, through which a dot in the same place shows.
#[derive(Clone, Copy)]
pub struct Dot {
    pub colour: RGBColor,
    pub is_ring: bool,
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
pub enum Stroke {
    Dot(Dot),
    Dashed(RGBColor),
    Solid(RGBColor),
}

pub struct Series<'a> {
    /// The fields along the two axes.
    pub fields: (&'a str, &'a str),
    pub rows: &'a [&'a Row],
    pub x: &'a Scale,
    pub y: &'a Scale,
    pub shift: f64,
}

impl Series<'_> {
    fn point(&self, row: &Row, field: &str) -> Option<(f64, f64)> {
        let x = self.x.place(row.get(self.fields.0))?;
        Some((x + self.shift, self.y.place(row.get(field))?))
    }

    pub fn points(&self, field: &str) -> Vec<(f64, f64)> {
        self.rows.iter().filter_map(|row| self.point(row, field)).collect()
    }

    pub fn draw(&self, plot: &mut Plot<'_, '_>, dot: Dot) -> Drawn {
        let colour = dot.colour;
        let [low, high, theory] = companions(self.fields.1);
        let (measured, theory) = (self.points(self.fields.1), self.points(&theory));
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

pub fn draw_legend(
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
