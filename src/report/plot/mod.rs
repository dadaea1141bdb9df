//! Figures, and their SVG and PNG forms.

mod draw;
mod paths;
mod results;

use std::path::Path;

use plotters::prelude::*;

pub use self::paths::{TracePlot, summary_figure};
pub use self::results::ResultPlot;
use crate::error::{Error, Result};

/// Pixels of a PNG for each unit of a figure.
const PNG_SCALE: u32 = 2;

/// The format of an image file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImageFormat {
    /// Vector graphics, whose text stays text.
    Svg,
    /// Pixels.
    Png,
}

impl ImageFormat {
    /// By the extension.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "svg" => Some(Self::Svg),
            "png" => Some(Self::Png),
            _ => None,
        }
    }
}

/// A plot that is ready to be drawn.
pub struct Figure {
    title: String,
    /// Says what the bands mean.
    subtitle: String,
    /// Above one another.
    panels: Vec<Panel>,
}

pub struct Panel {
    pub x_title: String,
    pub y_title: String,
    pub content: Content,
}

pub enum Content {
    Curves(Vec<Series>),
    Map(Map),
}

/// A grid, coloured by a number.
pub struct Map {
    /// Of that number.
    pub title: String,
    /// Each has x, y and the number.
    pub cells: Vec<[f64; 3]>,
    /// A place to point out.
    pub mark: (f64, f64),
}

pub struct Series {
    /// Series with one label share a colour and an entry in the legend.
    pub label: String,
    pub stroke: Stroke,
    pub points: Vec<Point>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stroke {
    Line,
    /// A line with a dot at each point, if they are few.
    Marked,
}

#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    pub band: Option<(f64, f64)>,
}

impl Figure {
    /// The contents of an image file.
    ///
    /// # Errors
    ///
    /// If it cannot be drawn.
    pub fn render(&self, format: ImageFormat) -> Result<Vec<u8>> {
        let fail = |cause: &dyn std::fmt::Display| Error::system(format!("cannot draw the plot: {cause}"));
        plotters::style::register_font(draw::FONT, FontStyle::Normal, dejavu::sans::regular())
            .map_err(|_| fail(&"the font is damaged"))?;
        let (width, height) = draw::size(self);
        if format == ImageFormat::Svg {
            let mut text = String::new();
            draw::figure(self, &SVGBackend::with_string(&mut text, (width, height)).into_drawing_area(), 1)
                .map_err(|cause| fail(&cause))?;
            return Ok(text.into_bytes());
        }
        let (width, height) = (width * PNG_SCALE, height * PNG_SCALE);
        let mut pixels = vec![0; 3 * width as usize * height as usize];
        draw::figure(self, &BitMapBackend::with_buffer(&mut pixels, (width, height)).into_drawing_area(), PNG_SCALE)
            .map_err(|cause| fail(&cause))?;
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, width, height);
        encoder.set_color(png::ColorType::Rgb);
        let written = encoder.write_header().and_then(|mut image| image.write_image_data(&pixels).and(image.finish()));
        written.map_err(|cause| fail(&cause)).map(|()| file)
    }
}
