//! Medians and spread over the rounds, as a Markdown table.

/// One run's figures, by name. Less is better in each, unless its name says "gain".
pub type Figures = Vec<(String, f64)>;

/// A column that divides the best median among some engines by that of one of ours.
#[derive(Clone, Copy)]
pub struct Ratio {
    rivals: Rivals,
    ours: &'static str,
}

#[derive(Clone, Copy)]
enum Rivals {
    /// Every engine that is not Skipstone.
    Peers,
    Group {
        title: &'static str,
        members: &'static [&'static str],
    },
    One(&'static str),
}

impl Ratio {
    const OURS: &str = "skipstone";
    pub const BEST_PEER: Self = Self { rivals: Rivals::Peers, ours: Self::OURS };
    pub const BEST_LSM: Self =
        Self::best("best LSM peer", &["fjall", "fjall-blob", "rocksdb", "rocksdb-blob"]);

    pub const fn of(rival: &'static str) -> Self {
        Self { rivals: Rivals::One(rival), ours: Self::OURS }
    }

    pub const fn best(title: &'static str, rivals: &'static [&'static str]) -> Self {
        Self { rivals: Rivals::Group { title, members: rivals }, ours: Self::OURS }
    }

    /// Divides by `ours`, in place of Skipstone at its defaults.
    pub const fn over(self, ours: &'static str) -> Self {
        Self { ours, ..self }
    }

    fn title(&self) -> String {
        let rivals = match self.rivals {
            Rivals::Peers => "best peer",
            Rivals::Group { title, .. } | Rivals::One(title) => title,
        };
        format!("{rivals} ÷ {}", self.ours)
    }

    fn is_rival(&self, engine: &str) -> bool {
        match self.rivals {
            Rivals::Peers => !engine.starts_with(Self::OURS),
            Rivals::Group { members, .. } => members.contains(&engine),
            Rivals::One(rival) => engine == rival,
        }
    }

    /// `None` if either side is missing from `medians`.
    fn among(&self, medians: &[Median<'_>]) -> Option<f64> {
        let rivals = medians.iter().filter(|median| self.is_rival(median.engine));
        let best = rivals.map(|median| median.value).reduce(f64::min)?;
        let ours = medians.iter().find(|median| median.engine == self.ours)?;
        Some(best / ours.value)
    }
}

/// One engine's median in one row.
struct Median<'a> {
    engine: &'a str,
    value: f64,
}

/// The figures of all engines in all rounds.
#[derive(Default)]
pub struct Results {
    engines: Vec<EngineResults>,
}

struct EngineResults {
    name: String,
    /// Those of all rounds, one round after another.
    figures: Figures,
}

impl Results {
    /// Adds one round of one engine.
    pub fn add(&mut self, engine: &str, figures: Figures) {
        match self.engines.iter_mut().find(|results| results.name == engine) {
            Some(results) => results.figures.extend(figures),
            None => self.engines.push(EngineResults { name: engine.into(), figures }),
        }
    }

    /// Leaves out the ratios whose engines did not run.
    pub fn print(&self, title: &str, ratios: &[Ratio]) {
        let ratios: Vec<_> = ratios.iter().filter(|ratio| self.has_both_sides(ratio)).collect();
        let mut columns: Vec<_> = self.engines.iter().map(|engine| engine.name.clone()).collect();
        columns.extend(ratios.iter().map(|ratio| ratio.title()));

        println!("\n{title}: median (least–most)\n");
        println!("| | {} |", columns.join(" | "));
        println!("|---|{}", "--:|".repeat(columns.len()));
        for row in self.row_names() {
            self.print_row(row, &ratios);
        }
    }

    fn has_both_sides(&self, ratio: &Ratio) -> bool {
        let has_rival = self.engines.iter().any(|engine| ratio.is_rival(&engine.name));
        let has_ours = self.engines.iter().any(|engine| engine.name == ratio.ours);
        has_rival && has_ours
    }

    /// In the order in which they first appear.
    fn row_names(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for engine in &self.engines {
            for (name, _) in &engine.figures {
                if !names.contains(&name.as_str()) {
                    names.push(name.as_str());
                }
            }
        }
        names
    }

    fn print_row(&self, row: &str, ratios: &[&Ratio]) {
        let mut cells = Vec::new();
        let mut medians = Vec::new();
        for engine in &self.engines {
            let values = engine.sorted_values(row);
            cells.push(format_spread(&values));
            if !values.is_empty() {
                medians.push(Median { engine: &engine.name, value: median(&values) });
            }
        }

        // A ratio takes less to be better, so a row of gains has none.
        let is_gain = row.contains("gain");
        for ratio in ratios {
            match ratio.among(&medians) {
                Some(value) if value.is_finite() && !is_gain => cells.push(three_digits(value)),
                _ => cells.push(String::new()),
            }
        }
        println!("| {row} | {} |", cells.join(" | "));
    }
}

impl EngineResults {
    /// The value of one row in each round that has it.
    fn sorted_values(&self, row: &str) -> Vec<f64> {
        let figures = self.figures.iter().filter(|(name, _)| name == row);
        let mut values: Vec<_> = figures.map(|(_, value)| *value).collect();
        values.sort_by(f64::total_cmp);
        values
    }
}

fn median(sorted: &[f64]) -> f64 {
    let lower_middle = sorted[(sorted.len() - 1) / 2];
    let upper_middle = sorted[sorted.len() / 2];
    upper_middle.midpoint(lower_middle)
}

/// `median (least–most)`.
fn format_spread(sorted: &[f64]) -> String {
    match *sorted {
        [] => String::new(),
        [only] => three_digits(only),
        [least, .., most] => {
            let median = three_digits(median(sorted));
            format!("{median} ({}–{})", three_digits(least), three_digits(most))
        }
    }
}

fn three_digits(value: f64) -> String {
    let decimals = match value {
        ..10.0 => 2,
        ..100.0 => 1,
        _ => 0,
    };
    format!("{value:.decimals$}")
}
