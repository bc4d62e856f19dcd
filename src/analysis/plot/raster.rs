//! A bitmap whose lines have round joints.
//!
//! plotters draws a thick line as one polygon. Its sharp corners then reach far beyond the data, and where the
//! line runs over itself it is rubbed out. Here a pixel is inked if it is near enough to the line.

use plotters::prelude::{BitMapBackend, DrawingBackend};
use plotters_backend::{BackendColor, BackendCoord, BackendStyle, DrawingErrorKind};

pub struct Raster<'a>(pub BitMapBackend<'a>);

type Error = <BitMapBackend<'static> as DrawingBackend>::ErrorType;
type RasterResult = Result<(), DrawingErrorKind<Error>>;

impl DrawingBackend for Raster<'_> {
    type ErrorType = Error;

    fn get_size(&self) -> (u32, u32) {
        self.0.get_size()
    }

    fn ensure_prepared(&mut self) -> RasterResult {
        self.0.ensure_prepared()
    }

    fn present(&mut self) -> RasterResult {
        self.0.present()
    }

    fn draw_pixel(&mut self, point: BackendCoord, colour: BackendColor) -> RasterResult {
        self.0.draw_pixel(point, colour)
    }

    fn draw_line<S: BackendStyle>(
        &mut self,
        from: BackendCoord,
        to: BackendCoord,
        style: &S,
    ) -> RasterResult {
        self.0.draw_line(from, to, style)
    }

    fn draw_rect<S: BackendStyle>(
        &mut self,
        from: BackendCoord,
        to: BackendCoord,
        style: &S,
        fill: bool,
    ) -> RasterResult {
        self.0.draw_rect(from, to, style, fill)
    }

    fn draw_path<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(
        &mut self,
        path: I,
        style: &S,
    ) -> RasterResult {
        let (width, height) = self.get_size();
        let inside = |(x, y): BackendCoord| (x.clamp(0, width as i32), y.clamp(0, height as i32));
        let points: Vec<BackendCoord> = path.into_iter().map(inside).collect();
        // A line of even width is centred between two pixels, so that a level one stays sharp.
        let shift = if style.stroke_width().is_multiple_of(2) {
            0.5
        } else {
            0.0
        };
        let Some(mut ink) = Ink::around(&points, style.stroke_width() as f32 / 2.0, shift) else {
            return Ok(());
        };
        for pair in points.windows(2) {
            ink.stroke(pair[0], pair[1]);
        }
        let colour = style.color();
        for (at, share) in (0..).zip(ink.shares).filter(|(_, share)| *share > 0.0) {
            let point = (ink.corner.0 + at % ink.width, ink.corner.1 + at / ink.width);
            self.0.draw_pixel(
                point,
                BackendColor {
                    alpha: colour.alpha * f64::from(share),
                    ..colour
                },
            )?;
        }
        Ok(())
    }
}

/// How much of each pixel a path covers, in a box around it.
struct Ink {
    corner: BackendCoord,
    width: i32,
    shares: Vec<f32>,
    radius: f32,
    shift: f32,
}

impl Ink {
    fn around(points: &[BackendCoord], radius: f32, shift: f32) -> Option<Self> {
        let margin = radius as i32 + 2;
        let [xs, ys] = [
            |point: &BackendCoord| point.0,
            |point: &BackendCoord| point.1,
        ]
        .map(|part| points.iter().map(part));
        let corner = (xs.clone().min()? - margin, ys.clone().min()? - margin);
        let (width, height) = (
            xs.max()? + margin + 1 - corner.0,
            ys.max()? + margin + 1 - corner.1,
        );
        Some(Self {
            corner,
            width,
            shares: vec![0.0; (width * height) as usize],
            radius,
            shift,
        })
    }

    fn stroke(&mut self, from: BackendCoord, to: BackendCoord) {
        let margin = self.radius as i32 + 2;
        let (dx, dy) = ((to.0 - from.0) as f32, (to.1 - from.1) as f32);
        let squared_length = (dx * dx + dy * dy).max(1.0);
        for y in from.1.min(to.1) - margin..=from.1.max(to.1) + margin {
            // Only the part of the line within the margin of this row can touch it.
            let x_at = |y: i32| from.0 + (((y - from.1) as f32 / dy).clamp(0.0, 1.0) * dx) as i32;
            let (one, other) = if from.1 == to.1 {
                (from.0, to.0)
            } else {
                (x_at(y - margin), x_at(y + margin))
            };
            for x in one.min(other) - margin..=one.max(other) + margin {
                let share = &mut self.shares
                    [((y - self.corner.1) * self.width + x - self.corner.0) as usize];
                if *share < 1.0 {
                    let (px, py) = (
                        (x - from.0) as f32 + self.shift,
                        (y - from.1) as f32 + self.shift,
                    );
                    let along = ((px * dx + py * dy) / squared_length).clamp(0.0, 1.0);
                    let distance = ((px - along * dx).powi(2) + (py - along * dy).powi(2)).sqrt();
                    *share = share.max((self.radius + 0.5 - distance).min(1.0));
                }
            }
        }
    }
}
