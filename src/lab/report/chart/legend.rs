//! The marks of a chart, and the legend that names them.

use plotters::prelude::*;

use super::style::{Area, DrawResult, FONT, LINE_WIDTH, SMALL_FONT_SIZE};

const FIRST_ENTRY_Y: i32 = 60;
const ENTRY_HEIGHT: i32 = 24;
/// An entry's name starts this far from the left, after its symbol.
pub const NAME_INDENT: u32 = 24;

/// The mark for a series' points.
#[derive(Clone, Copy)]
pub struct Dot {
    pub colour: RGBColor,
    /// Every other series has rings, through which a dot in the same position shows.
    pub is_ring: bool,
}

impl Dot {
    pub fn at<Position>(self, position: Position) -> Circle<Position, u32> {
        if self.is_ring {
            Circle::new(position, 5, self.colour.stroke_width(LINE_WIDTH))
        } else {
            Circle::new(position, 4, self.colour.filled())
        }
    }
}

/// What stands before a name in the legend.
#[derive(Clone, Copy)]
pub enum Symbol {
    Dot(Dot),
    DashedLine(RGBColor),
    SolidLine(RGBColor),
}

#[derive(Default)]
pub struct Legend {
    entries: Vec<LegendEntry>,
}

struct LegendEntry {
    symbol: Symbol,
    name: String,
}

impl Legend {
    pub fn add(&mut self, symbol: Symbol, name: impl Into<String>) {
        self.entries.push(LegendEntry { symbol, name: name.into() });
    }

    pub fn draw(&self, area: &Area<'_>) -> DrawResult {
        let mut y = FIRST_ENTRY_Y;
        for entry in &self.entries {
            draw_symbol(area, entry.symbol, y)?;

            let position = (NAME_INDENT as i32, y - 5);
            area.draw(&Text::new(entry.name.as_str(), position, (FONT, SMALL_FONT_SIZE)))?;
            y += ENTRY_HEIGHT;
        }
        Ok(())
    }
}

fn draw_symbol(area: &Area<'_>, symbol: Symbol, y: i32) -> DrawResult {
    let line = |from_x, to_x, colour: RGBColor| {
        PathElement::new([(from_x, y), (to_x, y)], colour.stroke_width(LINE_WIDTH))
    };

    match symbol {
        Symbol::Dot(dot) => area.draw(&dot.at((8, y)))?,
        Symbol::DashedLine(colour) => {
            area.draw(&line(0, 6, colour))?;
            area.draw(&line(10, 16, colour))?;
        }
        Symbol::SolidLine(colour) => area.draw(&line(0, 16, colour))?,
    }
    Ok(())
}
