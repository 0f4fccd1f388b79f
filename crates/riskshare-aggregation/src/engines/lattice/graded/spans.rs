//! The law of a total as ascending atoms and pieces, with the probability on each side of them.

use std::sync::OnceLock;

use riskshare_distributions::reaches;
use riskshare_measures::Point;
use riskshare_numerics::piecewise::{Atom, ORDER, Piece, Piecewise, RULE, atoms};
use riskshare_numerics::sort::first_not;
use riskshare_numerics::{Probability, Side, running_sums};

/// The masses of cells are integrals, and add up to within this of their logit.
const SAME_LEVEL: f64 = 2e-11;

/// An atom, or the part of a cell between two.
pub(super) struct Span {
    /// For an atom, both ends are its place.
    pub(super) piece: Piece,
    /// The index of the atom, or of the cell.
    pub(super) home: usize,
    /// The mass before it, and after it.
    pub(super) tails: [f64; 2],
    /// Survival probabilities, which every distortion reads: at the Gauss points, and at the ends.
    points: OnceLock<Box<[Point; ORDER]>>,
    ends: OnceLock<Box<[Point; 3]>>,
}

fn level([below, above]: [f64; 2]) -> Probability {
    Probability::from_pair(below.max(0.0), above.max(0.0))
}

impl Span {
    pub(super) fn new(piece: Piece, home: usize, tails: [f64; 2]) -> Self {
        Self { piece, home, tails, points: OnceLock::new(), ends: OnceLock::new() }
    }

    /// Whether the survival probability changes much across it.
    pub(super) fn is_steep(&self) -> bool {
        let least = 1e-5 * self.tails[0].min(self.tails[1]);
        !self.is_atom() && self.piece.moments.iter().any(|moment| moment.abs() > least)
    }

    /// That probability at each Gauss point, if it does.
    pub(super) fn survivals(&self) -> Option<&[Point; ORDER]> {
        let [low, high] = self.piece.ends;
        let find =
            || Box::new(RULE.on(low, high).map(|(at, _)| Point::new(self.cdf(at).complement())));
        self.is_steep().then(|| &**self.points.get_or_init(find))
    }

    /// That before it, halfway through its mass, and after it.
    pub(super) fn survivals_at_ends(&self) -> &[Point; 3] {
        self.ends.get_or_init(|| {
            let ([from, to], middle) =
                (self.levels(), level(self.tails.map(|tail| tail + 0.5 * self.piece.mass())));
            Box::new([from, middle, to].map(|level| Point::new(level.complement())))
        })
    }

    pub(super) fn is_atom(&self) -> bool {
        self.piece.width() == 0.0
    }

    /// The cumulative probability before it, and through it.
    pub(super) fn levels(&self) -> [Probability; 2] {
        let ([before, after], mass) = (self.tails, self.piece.mass());
        [level([before, after + mass]), level([before + mass, after])]
    }

    pub(super) fn cdf(&self, at: f64) -> Probability {
        let parts = self.piece.split(at);
        level(Side::BOTH.map(|side| self.tails[side] + parts[side]))
    }

    /// Its parts below and above a place inside it.
    pub(super) fn cut(&self, at: f64) -> [Self; 2] {
        let ([low, high], [before, after]) = (self.piece.ends, self.tails);
        let [lower, upper] = [[low, at], [at, high]].map(|ends| self.piece.on(ends));
        [
            Self::new(lower, self.home, [before, after + upper.mass()]),
            Self::new(upper, self.home, [before + lower.mass(), after]),
        ]
    }
}

pub(super) struct Spans {
    pub(super) atoms: Vec<Atom>,
    pub(super) cells: Vec<Piece>,
    /// Which cells have had their shape taken away.
    pub(super) flat: Vec<bool>,
    pub(super) spans: Vec<Span>,
    /// The first moments before each span, and after it.
    moments: OnceLock<[Vec<f64>; 2]>,
}

impl Spans {
    /// From a measure of mass 1.
    pub(super) fn new(law: &Piecewise) -> Self {
        Self::of(law.atoms(), law.pieces())
    }

    /// From ascending atoms and cells.
    pub(super) fn of(atoms: &[Atom], cells: Vec<Piece>) -> Self {
        let (atoms, negative): (Vec<Atom>, Vec<Atom>) =
            atoms.iter().partition(|atom| atom.mass > 0.0);
        let mut spans =
            Self { atoms, cells, flat: Vec::new(), spans: Vec::new(), moments: OnceLock::new() };
        for atom in negative {
            spans.cell_at(atom.at).into_iter().for_each(|k| spans.cells[k].add_atoms(&[atom]));
        }
        spans.flatten();

        let mut parts = Vec::with_capacity(spans.cells.len() + 2 * spans.atoms.len());
        let as_piece = |(k, atom): (usize, &Atom)| {
            let mut piece = Piece::empty([atom.at; 2]);
            piece.moments[0] = atom.mass;
            (piece, k)
        };
        let mut atoms = spans.atoms.iter().enumerate().peekable();
        for (k, cell) in spans.cells.iter().enumerate() {
            let mut from = cell.ends[0];
            while let Some(atom) = atoms.next_if(|atom| atom.1.at < cell.ends[1]) {
                parts.extend((atom.1.at > from).then(|| (cell.on([from, atom.1.at]), k)));
                parts.push(as_piece(atom));
                from = from.max(atom.1.at);
            }
            parts.push((cell.on([from, cell.ends[1]]), k));
        }
        parts.extend(atoms.map(as_piece));
        let (through, after) =
            running_sums(&parts.iter().map(|part| part.0.mass()).collect::<Vec<_>>());
        let before = [0.0].into_iter().chain(through);
        let span = |((piece, home), (before, after))| Span::new(piece, home, [before, after]);
        spans.spans = parts.into_iter().zip(before.zip(after)).map(span).collect();
        spans
    }

    /// A rough cell's polynomial dips below 0. Beside enough other mass that is harmless, and its
    /// moments are worth keeping; next to an end it would take a probability out of range.
    fn flatten(&mut self) {
        let masses = |masses: Vec<f64>| running_sums(&[vec![0.0], masses].concat());
        let on_cells = masses(self.cells.iter().map(|cell| cell.mass().max(0.0)).collect());
        let on_atoms = masses(self.atoms.iter().map(|atom| atom.mass).collect());
        for (k, cell) in self.cells.iter_mut().enumerate() {
            let below = self.atoms.partition_point(|atom| atom.at <= cell.ends[0]);
            let within = self.atoms.partition_point(|atom| atom.at < cell.ends[1]);
            let tail =
                (on_cells.0[k] + on_atoms.0[below]).min(on_cells.1[k + 1] + on_atoms.1[within]);
            let dip: f64 = cell.points().iter().map(|point| (-point.mass).max(0.0)).sum();
            self.flat.push(dip > 0.1 * tail);
            if dip > 0.1 * tail {
                cell.moments =
                    std::array::from_fn(|p| if p == 0 { cell.mass().max(0.0) } else { 0.0 });
            }
        }
    }

    pub(super) fn cell_at(&self, at: f64) -> Option<usize> {
        let k = self.cells.partition_point(|cell| cell.ends[1] <= at);
        self.cells.get(k).filter(|cell| cell.ends[0] <= at).map(|_| k)
    }

    /// The atom within `slack` of a place.
    pub(super) fn atom_at(&self, at: f64, slack: f64) -> Option<usize> {
        let next = self.atoms.partition_point(|atom| atom.at < at - slack);
        self.atoms
            .get(next)
            .filter(|atom| atom.at <= at + slack)
            .map(|_| next)
            .or_else(|| atoms::find(&self.atoms, at))
    }

    /// How many spans end at or before a place.
    pub(super) fn count_to(&self, at: f64) -> usize {
        self.spans.partition_point(|span| span.piece.ends[1] <= at)
    }

    pub(super) fn cdf(&self, at: f64) -> Probability {
        match self.spans.get(self.count_to(at)) {
            Some(span) if span.piece.ends[0] < at => span.cdf(at),
            Some(span) => span.levels()[0],
            None => Probability::ONE,
        }
    }

    /// The index of the span that holds a level, and the quantile.
    pub(super) fn quantile(&self, level: Probability) -> (usize, f64) {
        let short = |span: &Span| {
            let through = span.levels()[1];
            if span.is_atom() { !reaches(through, level) } else { through < level }
        };
        let k = first_not(0..self.spans.len() - 1, |k| short(&self.spans[k]));
        let span = &self.spans[k];
        if let Some(last) = self.before_gap(k, level) {
            return (last, self.spans[last].piece.ends[1]);
        }
        if span.is_atom() || level <= span.levels()[0] {
            return (k, span.piece.ends[0]);
        }
        let side = Side::upper_if(level.is_above_half());
        (k, span.piece.place_of(level.nearer_tail().value() - span.tails[side], side))
    }

    /// The mean of the tail on one `side` of a level, which is q ± E[(X − q)±] / p at the quantile q
    /// (Rockafellar and Uryasev, 2002), and how far the cell that q cuts may have moved it.
    pub(super) fn tail_mean(&self, side: Side, level: Probability) -> [f64; 2] {
        let moments = self.moments.get_or_init(|| {
            let own: Vec<f64> = self.spans.iter().map(|span| span.piece.first_moment()).collect();
            let (through, after) = running_sums(&own);
            [[vec![0.0], through].concat(), after]
        });
        let ((k, at), tail) = (self.quantile(level), [level, level.complement()][side].value());
        let span = &self.spans[k];
        let mut ends = span.piece.ends;
        ends[side.other()] = at;
        let part = if ends[0] < ends[1] { span.piece.on(ends) } else { Piece::empty(ends) };
        let excess = moments[side][k] + part.first_moment() - at * (span.tails[side] + part.mass());
        let doubt =
            if span.is_atom() { 0.0 } else { 0.3 * self.cells[span.home].detail() * at.abs() };
        [at + excess / tail, doubt / tail]
    }

    /// The span before a gap next to span `k`, if `level` is the probability below that gap, as far
    /// as the cells can tell.
    fn before_gap(&self, k: usize, level: Probability) -> Option<usize> {
        let is_on = |span: &Span| (span.levels()[1].logit() - level.logit()).abs() <= SAME_LEVEL;
        let near = (k.saturating_sub(200)..k).rev().take_while(|&k| is_on(&self.spans[k]));
        let ahead = (k..self.spans.len() - 1).take(200).take_while(|&k| is_on(&self.spans[k]));
        // A density that has only faded below the floor has not ended.
        let ends = |&k: &usize| {
            let (own, next) = (&self.spans[k].piece, &self.spans[k + 1].piece);
            own.ends[1] < next.ends[0] && own.mass() > 1e-15 * level.nearer_tail().value()
        };
        near.chain(ahead).find(ends).filter(|&k| !self.spans[k].is_atom())
    }

    /// The quantile, and how far the cells alone may have moved it if a part of its tail is `lost`.
    pub(super) fn quantile_with_doubt(&self, level: Probability, lost: f64) -> (&Span, f64, f64) {
        let (k, at) = self.quantile(level);
        let span = &self.spans[k];
        if span.is_atom() || at == span.piece.ends[1] {
            return (span, at, 0.0);
        }
        // A polynomial misplaces its detail within its cell.
        let rough = (0.01 * span.piece.detail() / span.piece.mass().abs()).min(1.0);
        let ([low, high], width) = (span.piece.ends, span.piece.width());
        // A doubt of the level moves it by the density, unless it may then leave the span.
        let doubt = SAME_LEVEL + lost;
        let mut moved = 2.0 * doubt * level.nearer_tail().value() * width / span.piece.height(at);
        if !(0.0..1e-3 * (at - low).min(high - at)).contains(&moved) {
            let beside = |by: f64| self.quantile(Probability::from_logit(level.logit() + by)).1;
            moved = beside(doubt) - beside(-doubt);
        }
        (span, at, width * rough + moved)
    }
}
