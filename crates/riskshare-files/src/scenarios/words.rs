//! What a header or a row's label says about its cells.

/// What a column is, by its header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Heading {
    Member,
    Index,
    Total,
    Weight,
    /// A count, a limit, an interval bound or the like.
    Other,
}

const INDEX: &str = "year years yr trial trials id ids index idx row rownum rowid no nr num number scenario sim simulation \
    iteration iter run sample period event path draw obs observation replicate realisation realization seed month day \
    quarter week date time timestamp jahr année annee año anno ano år aar jaar rok szenario rownames ay uwy";
/// These are also names of members: Norway, a stock index, cancelled events.
const AMBIGUOUS: &str = "no nr num number index event run path draw day ay";
/// Words that make an index of whatever comes before them.
const INDEX_ENDINGS: &str = "id no nr num number index year month date code key";
const TOTAL: &str = "total totals totale totaal totalt sum summe summa somme suma gesamt insgesamt razem итого 合计 合計";
/// These mean a total only on their own.
const WHOLE: &str = "all overall aggregate combined portfolio";
const WEIGHT: &str = "probability probabilities prob probs weight weights wt wgt likelihood frequency freq rate \
    wahrscheinlichkeit gewicht probabilité poids";
const OTHER: &str = "count counts cnt anzahl limit limits deductible retention lower upper bound ci lcl ucl min max minimum \
    maximum percentile quantile cumulative percent pct rank censored flag premium exposure subtotal mean average avg \
    median sd std stdev magnitude longitude latitude depth";
/// These describe an event only on their own.
const PLACE: &str = "n lat lon lng long mag";
const STATISTIC: &str = "mean average avg median min max minimum maximum sd std stdev stddev variance count subtotal \
    mittelwert durchschnitt moyenne";

/// The two known words that databases run together, as in `EVENTID`, or else the word itself.
fn parted(word: &str) -> Vec<&str> {
    let is_pair = |&(first, last): &(&str, &str)| {
        let starts = first.len() > 2 && (among(INDEX, first) || among("annual grand", first));
        let ends = [INDEX_ENDINGS, WEIGHT, "total"].iter().any(|list| among(list, last));
        starts && ends || first == "total" && among("loss losses", last)
    };
    let mut pairs = (3..=11).filter_map(|at| word.split_at_checked(at));
    pairs.find(is_pair).map_or(vec![word], |(first, last)| vec![first, last])
}

/// The words of a name in lower case, with camelCase split.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for c in name.chars() {
        if (previous.is_lowercase() && c.is_uppercase()) || previous.is_numeric() != c.is_numeric()
        {
            spaced.push(' ');
        }
        spaced.push(c);
        previous = c;
    }
    spaced
        .to_lowercase()
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .flat_map(parted)
        .map(Into::into)
        .collect()
}

fn among(list: &str, word: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

fn is_total(words: &[String]) -> bool {
    words.iter().any(|word| among(TOTAL, word)) || matches!(words, [only] if among(WHOLE, only))
}

pub(super) fn heading(name: &str) -> Heading {
    let words = words(name);
    let any = |list: &str| words.iter().any(|word| among(list, word));
    let follows = |first: &str, second: &str| {
        words.windows(2).any(|pair| pair[0] == first && pair[1] == second)
    };
    // pandas and R give these names to an index that had none.
    let nameless = name.starts_with("Unnamed: ")
        || name.starts_with("...")
        || name.starts_with("__index_level_")
        || name == "level_0"
        || name == "#"
        || name.is_empty();
    match &words[..] {
        _ if nameless => Heading::Index,
        [only] if only == "p" => Heading::Weight,
        [only] if among(PLACE, only) && (only != "long" || name == "long") => Heading::Other,
        _ if follows("row", "labels") || follows("row", "names") => Heading::Index,
        _ if is_rate(name) => Heading::Weight,
        _ if any(WEIGHT) => Heading::Weight,
        _ if any(OTHER)
            || name.contains('%')
            || follows("number", "of")
            || follows("no", "of")
            || follows("return", "period") =>
        {
            Heading::Other
        }
        _ if is_total(&words) => Heading::Total,
        [_, ..] if words.iter().all(|word| among(INDEX, word)) => Heading::Index,
        [.., last] if among(INDEX_ENDINGS, last) => Heading::Index,
        _ => Heading::Member,
    }
}

/// Whether a name has one of the words in a list.
pub(super) fn has_word(name: &str, list: &str) -> bool {
    words(name).iter().any(|word| among(list, word))
}

/// Whether a header is that of events' rates, and not of interest rates or the like.
pub(super) fn is_rate(name: &str) -> bool {
    const RATE: &str = "rate rates lambda λ";
    let is_usual = |word: &String| {
        among(RATE, word)
            || among("annual yearly event occurrence occ arrival poisson mean of per year", word)
    };
    has_word(name, RATE) && words(name).iter().all(is_usual)
}

/// Whether a header that reads as an index could also be a member's name.
pub(super) fn may_be_member(name: &str) -> bool {
    match &words(name)[..] {
        [only] => among(AMBIGUOUS, only),
        words @ [.., last] => {
            among(INDEX_ENDINGS, last)
                && !among("id code key", last)
                && !words.iter().all(|word| among(INDEX, word))
        }
        [] => false,
    }
}

/// Whether a row's label says that it is a total, or else another statistic.
pub(super) fn summary(label: &str) -> Option<Heading> {
    // Most labels are dates or numbers, and there may be millions.
    if label.len() > 40 || label.chars().filter(|c| c.is_alphabetic()).nth(1).is_none() {
        return None;
    }
    let words = words(label);
    let statistic = words
        .iter()
        .all(|word| among(STATISTIC, word) || among("standard deviation dev annual yearly", word));
    let labelled = words.len() <= 3 && (is_total(&words) || words[0] == "all" && words.len() == 2);
    if labelled { Some(Heading::Total) } else { statistic.then_some(Heading::Other) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_means_the_same_in_any_letter_case() {
        for (name, expected) in [
            ("EventId", Heading::Index),
            ("SimNo", Heading::Index),
            ("TrialIndex", Heading::Index),
            ("PeriodWeight", Heading::Weight),
            ("AnnualRate", Heading::Weight),
            ("TotalLoss", Heading::Total),
            ("GrandTotal", Heading::Total),
            ("Madrid", Heading::Member),
            ("Runway", Heading::Member),
            ("Corporate", Heading::Member),
        ] {
            for spelt in [name.to_owned(), name.to_uppercase(), name.to_lowercase()] {
                assert_eq!(heading(&spelt), expected, "{spelt}");
            }
        }
    }
}
