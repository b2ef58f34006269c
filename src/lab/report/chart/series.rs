//! One series of a chart: measured points with their intervals, and dashed theory.

use plotters::prelude::*;

use super::definition::Chart;
use super::legend::Dot;
use super::scale::Scale;
use super::style::{DrawResult, LINE_WIDTH};
use crate::lab::report::fields::EstimateFields;
use crate::lab::report::row::Row;

const DASH_LENGTH: i32 = 6;
const DASH_SPACING: i32 = 4;
/// The line that joins the measured points is faint.
const JOINING_LINE_OPACITY: f64 = 0.45;
/// Over a category, theory is a level line that reaches this far to each side. Categories are 1
/// apart.
const THEORY_HALF_WIDTH: f64 = 0.18;

/// The area between the axes.
pub type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;

/// Positions along the x and the y scale, as the drawing library takes them.
type Point = (f64, f64);

/// The two axes of a chart, fitted to its rows.
pub struct Scales {
    pub x: Scale,
    pub y: Scale,
}

pub struct Series<'a> {
    pub chart: &'a Chart,
    pub scales: &'a Scales,
    pub rows: &'a [&'a Row],
    /// How far its points are moved along the x axis.
    pub x_offset: f64,
}

impl Series<'_> {
    /// The points for `y_field`, in the rows that have one.
    pub fn points(&self, y_field: &str) -> Vec<Point> {
        self.rows.iter().filter_map(|row| self.point(row, y_field)).collect()
    }

    pub fn draw(&self, plot: &mut Plot<'_, '_>, dot: Dot) -> DrawResult {
        let fields = EstimateFields::of(self.chart.y.field);
        let measured = self.points(self.chart.y.field);
        let theory = self.points(&fields.expected);

        if self.scales.x.has_categories() {
            for (x, y) in theory {
                let ends = vec![(x - THEORY_HALF_WIDTH, y), (x + THEORY_HALF_WIDTH, y)];
                draw_dashed(plot, ends, dot.colour)?;
            }
        } else {
            let faint = dot.colour.mix(JOINING_LINE_OPACITY);
            plot.draw_series(LineSeries::new(measured.clone(), faint))?;
            draw_dashed(plot, theory, dot.colour)?;
        }

        self.draw_intervals(plot, &fields, dot.colour)?;
        plot.draw_series(measured.into_iter().map(|point| dot.at(point)))?;
        Ok(())
    }

    fn draw_intervals(
        &self,
        plot: &mut Plot<'_, '_>,
        fields: &EstimateFields,
        colour: RGBColor,
    ) -> DrawResult {
        for row in self.rows {
            let Some((x, top)) = self.point(row, &fields.high) else { continue };
            let bottom = match self.point(row, &fields.low) {
                Some((_, bottom)) => bottom,
                // An interval that starts at zero runs off the foot of a log scale.
                None => self.scales.y.span.start,
            };

            let line = PathElement::new([(x, bottom), (x, top)], colour.stroke_width(LINE_WIDTH));
            plot.draw_series([line])?;
        }
        Ok(())
    }

    fn point(&self, row: &Row, y_field: &str) -> Option<Point> {
        let x = self.scales.x.position(row.get(self.chart.x.field))?;
        let y = self.scales.y.position(row.get(y_field))?;
        Some((x + self.x_offset, y))
    }
}

fn draw_dashed(plot: &mut Plot<'_, '_>, points: Vec<Point>, colour: RGBColor) -> DrawResult {
    let style = colour.stroke_width(LINE_WIDTH);
    plot.draw_series(DashedLineSeries::new(points, DASH_LENGTH, DASH_SPACING, style))?;
    Ok(())
}
