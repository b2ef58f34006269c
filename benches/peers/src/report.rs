//! Medians and spread over the rounds, as a Markdown table.

/// One run's figures, by name. Less is better in each, unless its name says "gain".
pub type Figures = Vec<(String, f64)>;

/// A column that divides the best median among some contenders by that of one of ours.
#[derive(Clone, Copy)]
pub struct Ratio {
    rivals: Rivals,
    ours: &'static str,
}

#[derive(Clone, Copy)]
enum Rivals {
    /// Every contender that is not Skipstone.
    Peers,
    /// A title, and those that it stands for.
    Group(&'static str, &'static [&'static str]),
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
        Self { rivals: Rivals::Group(title, rivals), ours: Self::OURS }
    }

    /// Divides by `ours`, in place of Skipstone at its defaults.
    pub const fn over(self, ours: &'static str) -> Self {
        Self { ours, ..self }
    }

    fn title(&self) -> String {
        let rivals = match self.rivals {
            Rivals::Peers => "best peer",
            Rivals::Group(title, _) | Rivals::One(title) => title,
        };
        format!("{rivals} ÷ {}", self.ours)
    }

    /// `None` if either side is missing from `medians`.
    fn among(&self, medians: &[(&str, f64)]) -> Option<f64> {
        let is_rival = |name: &str| match self.rivals {
            Rivals::Peers => !name.starts_with(Self::OURS),
            Rivals::Group(_, rivals) => rivals.contains(&name),
            Rivals::One(rival) => name == rival,
        };
        let rivals = medians.iter().filter(|(name, _)| is_rival(name));
        let best = rivals.map(|(_, median)| *median).reduce(f64::min)?;
        Some(best / medians.iter().find(|(name, _)| *name == self.ours)?.1)
    }
}

/// Each contender's runs.
#[derive(Default)]
pub struct Results(Vec<(String, Vec<Figures>)>);

impl Results {
    pub fn add(&mut self, contender: &str, figures: Figures) {
        match self.0.iter_mut().find(|(name, _)| name == contender) {
            Some((_, runs)) => runs.push(figures),
            None => self.0.push((contender.into(), vec![figures])),
        }
    }

    /// Leaves out the ratios whose contenders did not run.
    pub fn print(&self, title: &str, ratios: &[Ratio]) {
        let everyone: Vec<_> = self.0.iter().map(|(name, _)| (name.as_str(), 1.0)).collect();
        let ratios: Vec<_> = ratios.iter().filter(|it| it.among(&everyone).is_some()).collect();
        let names = self.0.iter().map(|(name, _)| name.clone());
        let columns: Vec<_> = names.chain(ratios.iter().map(|ratio| ratio.title())).collect();
        println!("\n{title}: median (least–most)\n");
        println!("| | {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len()));
        let mut rows = Vec::new();
        for (row, _) in self.0.iter().flat_map(|(_, runs)| runs).flatten() {
            if !rows.contains(&row) {
                rows.push(row);
                self.print_row(row, &ratios);
            }
        }
    }

    fn print_row(&self, row: &str, ratios: &[&Ratio]) {
        let (mut cells, mut medians) = (Vec::new(), Vec::new());
        for (name, runs) in &self.0 {
            let mut values: Vec<_> = runs
                .iter()
                .flatten()
                .filter(|(name, _)| name == row)
                .map(|(_, value)| *value)
                .collect();
            values.sort_by(f64::total_cmp);
            let (Some(&least), Some(&most)) = (values.first(), values.last()) else {
                cells.push(String::new());
                continue;
            };
            let median = values[values.len() / 2].midpoint(values[(values.len() - 1) / 2]);
            cells.push(if values.len() == 1 {
                digits(median)
            } else {
                format!("{} ({}–{})", digits(median), digits(least), digits(most))
            });
            medians.push((name.as_str(), median));
        }
        cells.extend(ratios.iter().map(|ratio| {
            let ratio = ratio.among(&medians).filter(|it| it.is_finite() && !row.contains("gain"));
            ratio.map(digits).unwrap_or_default()
        }));
        println!("| {row} | {} |", cells.join(" | "));
    }
}

fn digits(value: f64) -> String {
    let decimals = [100.0, 10.0].into_iter().filter(|&limit| value < limit).count();
    format!("{value:.decimals$}")
}
