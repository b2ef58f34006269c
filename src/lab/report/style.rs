//! What all charts look like.

use std::error::Error;

use plotters::style::RGBColor;

pub const WIDTH: u32 = 880;
/// About what a letter of a label takes.
const LETTER_WIDTH: u32 = 8;
pub const FONT: &str = "sans-serif";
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

pub type Drawn = Result<(), Box<dyn Error>>;

/// About the pixels that the longest of `labels` takes.
pub fn text_width(labels: &[String]) -> u32 {
    labels.iter().map(|label| label.chars().count() as u32 * LETTER_WIDTH).max().unwrap_or(0)
}
