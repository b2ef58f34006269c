//! What all charts look like.

use std::error::Error;

use plotters::coord::Shift;
use plotters::prelude::{DrawingArea, RGBColor, SVGBackend};

/// Lengths are in pixels.
pub const WIDTH: u32 = 880;
pub const MARGIN: i32 = 14;
pub const LINE_WIDTH: u32 = 2;
/// About what a letter of a label takes.
const LETTER_WIDTH: u32 = 8;

pub const FONT: &str = "sans-serif";
pub const TITLE_FONT_SIZE: u32 = 21;
pub const LABEL_FONT_SIZE: u32 = 17;
pub const SMALL_FONT_SIZE: u32 = 15;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
pub const GREY: RGBColor = RGBColor(90, 90, 90);
pub const GRID: RGBColor = RGBColor(228, 228, 228);

pub type DrawResult = Result<(), Box<dyn Error>>;

/// A part of the picture.
pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// About the pixels that the longest of `labels` takes.
pub fn text_width(labels: &[String]) -> u32 {
    let most_letters = labels.iter().map(|label| label.chars().count()).max().unwrap_or(0);
    most_letters as u32 * LETTER_WIDTH
}
