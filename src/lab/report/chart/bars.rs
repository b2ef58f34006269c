//! A bar for each row, with its name before it and its figure after it.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::definition::Chart;
use super::style::{
    COLOURS, DrawResult, FONT, GREY, LABEL_FONT_SIZE, MARGIN, TITLE_FONT_SIZE, WIDTH, text_width,
};
use crate::lab::report::fields::heading;
use crate::lab::report::row::Row;

const HEADER_HEIGHT: i32 = 60;
const FOOTER_HEIGHT: i32 = 44;
const ROW_HEIGHT: i32 = 40;
const BAR_HEIGHT: i32 = 26;
/// The longest bar takes this share of the width beside the names. The rest is for its figure.
const LONGEST_BAR_SHARE: f64 = 0.72;

/// The chart's `x` field names the bars, and its `y` field gives their lengths. The first row is
/// the baseline: it is grey, and the field `remark` follows the figures of the others.
pub fn draw(chart: &Chart, remark: &str, rows: &[Row], svg: &mut String) -> DrawResult {
    let length_field = chart.y.field;
    let names: Vec<_> = rows.iter().map(|row| row.get(chart.x.field).to_string()).collect();
    let left = 2 * MARGIN + text_width(&names).min(WIDTH / 3) as i32;
    let bottom = HEADER_HEIGHT + ROW_HEIGHT * rows.len() as i32;
    let full_length = f64::from(WIDTH as i32 - left) * LONGEST_BAR_SHARE;
    let largest = rows.iter().map(|row| row.number(length_field)).fold(1.0, f64::max);

    let height = (bottom + FOOTER_HEIGHT) as u32;
    let canvas = SVGBackend::with_string(svg, (WIDTH, height)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let title_style = text_style(TITLE_FONT_SIZE, HPos::Center);
    canvas.draw_text(chart.title, &title_style, (WIDTH as i32 / 2, HEADER_HEIGHT / 2))?;

    let name_style = text_style(LABEL_FONT_SIZE, HPos::Right);
    let label_style = text_style(LABEL_FONT_SIZE, HPos::Left);
    for (index, row) in rows.iter().enumerate() {
        let is_baseline = index == 0;
        let middle = HEADER_HEIGHT + ROW_HEIGHT * index as i32 + ROW_HEIGHT / 2;
        let right = left + (full_length * row.number(length_field) / largest).ceil() as i32;

        let corners = [(left, middle - BAR_HEIGHT / 2), (right, middle + BAR_HEIGHT / 2)];
        let colour = if is_baseline { GREY } else { COLOURS[0] };
        canvas.draw(&Rectangle::new(corners, colour.filled()))?;

        let mut label = row.get(length_field).to_string();
        if !is_baseline {
            label += &format!(" ({} {})", row.get(remark), heading(remark));
        }
        canvas.draw_text(&names[index], &name_style, (left - MARGIN, middle))?;
        canvas.draw_text(&label, &label_style, (right + MARGIN / 2, middle))?;
    }

    canvas.draw(&PathElement::new([(left, HEADER_HEIGHT), (left, bottom)], BLACK))?;
    canvas.draw_text(&heading(length_field), &label_style, (left, bottom + FOOTER_HEIGHT / 2))?;
    canvas.present()?;
    Ok(())
}

fn text_style(size: u32, anchor: HPos) -> TextStyle<'static> {
    TextStyle::from((FONT, size)).pos(Pos::new(anchor, VPos::Center))
}
