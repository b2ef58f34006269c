//! A bar for each row, with its name before it and its figure after it.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::row::{Row, heading};
use super::style::{COLOURS, Drawn, FONT, GREY, WIDTH, text_width};

const TOP: i32 = 60;
const FOOT: i32 = 44;
const ROW_HEIGHT: i32 = 40;
const BAR_HEIGHT: i32 = 26;
const MARGIN: i32 = 14;

/// The fields that are drawn.
pub struct Bars<'a> {
    pub title: &'a str,
    pub name: &'a str,
    pub length: &'a str,
    /// Follows the figure, in every row but the first.
    pub remark: &'a str,
}

impl Bars<'_> {
    pub fn draw_into(&self, svg: &mut String, rows: &[Row]) -> Drawn {
        let bottom = TOP + ROW_HEIGHT * rows.len() as i32;
        let size = (WIDTH, (bottom + FOOT) as u32);
        let canvas = SVGBackend::with_string(svg, size).into_drawing_area();
        canvas.fill(&WHITE)?;
        let write = |text: &str, size: u32, anchor, place| {
            let style = TextStyle::from((FONT, size)).pos(Pos::new(anchor, VPos::Center));
            canvas.draw_text(text, &style, place)
        };
        let names: Vec<_> = rows.iter().map(|row| row.get(self.name).to_string()).collect();
        let left = 2 * MARGIN + text_width(&names).min(WIDTH / 3) as i32;
        let room = f64::from(WIDTH as i32 - left) * 0.72;
        let longest = rows.iter().map(|row| row.number(self.length)).fold(1.0, f64::max);

        write(self.title, 21, HPos::Center, (WIDTH as i32 / 2, TOP / 2))?;
        for (at, (row, name)) in (0..).zip(rows.iter().zip(&names)) {
            let middle = TOP + ROW_HEIGHT * at + ROW_HEIGHT / 2;
            let right = left + (room * row.number(self.length) / longest).ceil() as i32;
            let corners = [(left, middle - BAR_HEIGHT / 2), (right, middle + BAR_HEIGHT / 2)];
            let colour = if at == 0 { GREY } else { COLOURS[0] };
            canvas.draw(&Rectangle::new(corners, colour.filled()))?;
            let mut figure = row.get(self.length).to_string();
            if at > 0 {
                figure += &format!(" ({} {})", row.get(self.remark), heading(self.remark));
            }
            write(name, 17, HPos::Right, (left - MARGIN, middle))?;
            write(&figure, 17, HPos::Left, (right + MARGIN / 2, middle))?;
        }
        canvas.draw(&PathElement::new([(left, TOP), (left, bottom)], BLACK))?;
        write(&heading(self.length), 17, HPos::Left, (left, bottom + FOOT / 2))?;
        Ok(canvas.present()?)
    }
}
