//! Lays out a figure's page, and draws its title and its legends.

mod chart;
mod panel;

use std::error::Error;
use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{padded, time_unit};
use super::legend;
use super::raster::Raster;
use super::{Figure, Region, Style};
use crate::source::text::printable;
use panel::{Panel, panels};

type Drawn<T = ()> = Result<T, Box<dyn Error>>;
type Axes = Cartesian2d<RangedCoordf64, RangedCoordf64>;

const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(40, 40, 40);
const GRID: RGBColor = RGBColor(228, 228, 228);
const MARK: RGBColor = RGBColor(120, 120, 120);
const WANTED: RGBColor = RGBColor(0, 158, 115);
const FORBIDDEN: RGBColor = RGBColor(200, 40, 30);

// In points. A PNG has two pixels to the point, so that it prints well.
/// With the value axis, and without the legend.
const CHART: u32 = 890;
const TITLE: u32 = 44;
const TIME_AXIS: u32 = 50;
const VALUE_AXIS: u32 = 86;
const NARROWEST_LEGEND: u32 = 210;
/// Where a name starts in the legend.
const LEGEND_INDENT: u32 = 48;
const LEGEND_ROW: u32 = 19;
const LANE: u32 = 26;
/// Above the first panel, for the words of the marks.
const MARK_ROW: u32 = 16;
const LONGEST_MARK: usize = 22;

struct Canvas {
    scale: u32,
    times: Range<f64>,
    seconds_per_unit: f64,
    time_label: String,
    /// One for each trace.
    labels: Vec<String>,
    legend_width: u32,
}

pub fn png(figure: &Figure, span: [f64; 2], path: &Path) -> Drawn {
    let (canvas, panels) = (Canvas::new(figure, span, 2)?, panels(figure));
    let (width, height) = canvas.size(figure, &panels);
    let mut pixels = vec![0; 3 * width as usize * height as usize];
    let page = Raster(BitMapBackend::with_buffer(&mut pixels, (width, height)));
    canvas.draw(page.into_drawing_area(), figure, &panels)?;
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&pixels)?;
    writer.finish()?;
    Ok(std::fs::write(path, file)?)
}

pub fn svg(figure: &Figure, span: [f64; 2]) -> Drawn<String> {
    let (canvas, panels) = (Canvas::new(figure, span, 1)?, panels(figure));
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, canvas.size(figure, &panels));
    canvas.draw(page.into_drawing_area(), figure, &panels)?;
    // A pointed joint would reach beyond the data.
    Ok(svg.replacen("<svg ", "<svg stroke-linejoin=\"round\" ", 1))
}

fn top_margin(figure: &Figure) -> u32 {
    let title = if figure.title.is_empty() { 0 } else { TITLE };
    title + if figure.marks.is_empty() { 0 } else { MARK_ROW }
}

fn colour_of(region: Region) -> RGBColor {
    if region.is_forbidden {
        FORBIDDEN
    } else {
        WANTED
    }
}

impl Canvas {
    fn new(figure: &Figure, span: [f64; 2], scale: u32) -> Drawn<Self> {
        // Text is measured with the font even for SVG.
        plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
            .map_err(|_| "the built-in font is damaged")?;
        let (unit, seconds_per_unit) = if figure.counts_rows {
            ("", 1.0)
        } else {
            time_unit(span)
        };
        let names: Vec<&str> = figure
            .traces
            .iter()
            .map(|trace| trace.name.as_str())
            .collect();
        let labels = legend::labels(&names, scale == 1);
        let mut legend_width = NARROWEST_LEGEND;
        for label in &labels {
            let (width, _) = (FONT, 15).into_font().box_size(label)?;
            legend_width = legend_width.max(LEGEND_INDENT + width + width / 8);
        }
        let since = figure.began.as_ref().map_or(String::new(), |began| {
            format!(" since {}", printable(began))
        });
        Ok(Self {
            scale,
            times: padded(span.map(|seconds| seconds / seconds_per_unit), 0.0),
            seconds_per_unit,
            time_label: if figure.counts_rows {
                "Row".into()
            } else {
                format!("Time [{unit}]{since}")
            },
            labels,
            legend_width,
        })
    }

    fn size(&self, figure: &Figure, panels: &[Panel]) -> (u32, u32) {
        let height = top_margin(figure) + panels.iter().map(Panel::height).sum::<u32>() + TIME_AXIS;
        (
            (CHART + self.legend_width) * self.scale,
            height * self.scale,
        )
    }

    fn text(&self, points: u32) -> TextStyle<'static> {
        (FONT, points * self.scale).into_font().color(&INK)
    }

    fn px(&self, points: u32) -> i32 {
        (points * self.scale) as i32
    }

    fn time(&self, seconds: f64) -> f64 {
        (seconds / self.seconds_per_unit).clamp(self.times.start, self.times.end)
    }

    fn stroke(&self, colour: RGBColor) -> ShapeStyle {
        colour.stroke_width(1 + self.scale)
    }

    fn draw<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        page: DrawingArea<B, Shift>,
        figure: &Figure,
        panels: &[Panel],
    ) -> Drawn {
        page.fill(&WHITE)?;
        page.draw_text(
            &printable(&figure.title),
            &self.text(22),
            (self.px(VALUE_AXIS), self.px(16)),
        )?;
        let mut rest = page.split_vertically(self.px(top_margin(figure))).1;
        self.draw_mark_words(&page, figure)?;
        for (count, panel) in (1..).zip(panels) {
            let is_last = count == panels.len();
            let (area, below) = rest
                .split_vertically(self.px(panel.height() + if is_last { TIME_AXIS } else { 0 }));
            let (chart, legend) = area.split_horizontally(self.px(CHART));
            self.draw_chart(&chart, panel, &figure.marks, is_last)?;
            self.draw_legend(&legend, panel)?;
            rest = below;
        }
        Ok(page.present()?)
    }

    /// A word that would run into the one before it is left out.
    fn draw_mark_words<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        page: &DrawingArea<B, Shift>,
        figure: &Figure,
    ) -> Drawn {
        let mut marks: Vec<_> = figure.marks.iter().collect();
        marks.sort_by(|one, other| one.0.total_cmp(&other.0));
        let font = self.text(13).color(&MARK);
        let width = f64::from(self.px(CHART - VALUE_AXIS));
        let mut free_from = 0;
        for (seconds, word) in marks {
            let share =
                (self.time(*seconds) - self.times.start) / (self.times.end - self.times.start);
            let left = self.px(VALUE_AXIS) + (share * width) as i32;
            if left >= free_from {
                let word = legend::cut(&printable(word).chars().collect::<Vec<_>>(), LONGEST_MARK);
                page.draw_text(
                    &word,
                    &font,
                    (left, self.px(top_margin(figure) - MARK_ROW + 6)),
                )?;
                free_from = left + page.estimate_text_size(&word, &font)?.0 as i32 + self.px(8);
            }
        }
        Ok(())
    }

    fn draw_legend<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        area: &DrawingArea<B, Shift>,
        panel: &Panel,
    ) -> Drawn {
        let middle =
            |row: usize| self.px(19 + row as u32 * if panel.is_logic { LANE } else { LEGEND_ROW });
        let font = self.text(15).pos(Pos::new(HPos::Left, VPos::Center));
        for (at, (index, trace)) in panel.traces.iter().enumerate() {
            let dashes: &[[u32; 2]] = if matches!(trace.style, Style::Dashed(_)) {
                &[[14, 20], [24, 30], [34, 40]]
            } else {
                &[[14, 40]]
            };
            for ends in dashes {
                area.draw(&PathElement::new(
                    ends.map(|x| (self.px(x), middle(at))),
                    self.stroke(panel.colour(at)),
                ))?;
            }
            area.draw_text(
                &self.labels[*index],
                &font,
                (self.px(LEGEND_INDENT), middle(at)),
            )?;
        }
        let mut row = panel.traces.len();
        if let Some(region) = panel.region {
            let corners = [
                (self.px(14), middle(row) - self.px(6)),
                (self.px(40), middle(row) + self.px(6)),
            ];
            area.draw(&Rectangle::new(
                corners,
                colour_of(region).mix(0.3).filled(),
            ))?;
            area.draw_text(region.label, &font, (self.px(LEGEND_INDENT), middle(row)))?;
            row += 1;
        }
        if panel.has_faults() && !panel.is_logic {
            area.draw(&Cross::new(
                (self.px(27), middle(row)),
                self.px(3),
                INK.stroke_width(self.scale),
            ))?;
            area.draw_text("fault", &font, (self.px(LEGEND_INDENT), middle(row)))?;
        }
        Ok(())
    }
}
