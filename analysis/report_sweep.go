package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"al.essio.dev/pkg/shellescape"

	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/analysis/internal/report"
	"github.com/slablab/slablab/analysis/internal/report/chart"
)

const (
	serveOnlyTag = "slablab serve only"
	// A huge grid is shown in part; sweep.arrow has all of it.
	maxDrawnGroups = 8
	maxRankedRows  = 40
)

func sweepPage(dir string, sweep *Sweep) (report.Page, error) {
	if len(sweep.Groups) == 0 || slices.ContainsFunc(sweep.Groups, func(g Group) bool { return len(g.Ranking) == 0 }) {
		return report.Page{}, fmt.Errorf("the sweep in %s has no runs", dir)
	}
	lead := leadingGroup(sweep)
	defaults, recommended := defaultsIn(lead.Ranking), recommendedIn(lead)
	best := recommended
	if best.Defaults {
		best = bestForMemcached(lead.Ranking)
	}
	shown := []Setting{defaults, best}
	if best.Defaults {
		shown[1] = firstSetting(lead.Ranking, func(s Setting) bool { return !s.Defaults && !s.ServeOnly })
	}
	if lead.Ranking[0].ServeOnly {
		shown = append(shown, lead.Ranking[0])
	}
	runs, err := settingRuns(dir, shown...)
	if err != nil {
		return report.Page{}, err
	}
	page := report.Page{
		Kind: "Sweep", Subject: sweep.Trace.Name, Badges: badges(runs...), Detail: sweepDetail(sweep, lead),
		Commands: serveOnlyCommand(lead.Ranking), Tiles: settingTiles(best, defaults, sweep.Floor),
	}
	advise(&page, lead.Recommendation, recommended)
	var found []report.Note
	for _, run := range runs {
		found = append(found, notes(run.name, run.summary.Diagnoses)...)
	}
	found = append(found, notes("", sweep.Diagnoses)...)
	sections, err := runSections(runs...)
	page.Sections = slices.Concat([]report.Section{rankingSection(sweep, lead)}, diagnosisSection(found), sections,
		reproduceSection(sweep.Trace, report.Command{Line: shellescape.QuoteCommand(sweep.Command)}))
	return page, err
}

// leadingGroup is the one in which a change of settings gains the most.
func leadingGroup(sweep *Sweep) Group {
	return slices.MinFunc(sweep.Groups, func(a, b Group) int { return cmp.Compare(recommendedIn(a).Change, recommendedIn(b).Change) })
}

// firstSetting gives the zero Setting, which has no tables, if none matches.
func firstSetting(ranking []Setting, matches func(Setting) bool) Setting {
	if i := slices.IndexFunc(ranking, matches); i >= 0 {
		return ranking[i]
	}
	return Setting{}
}

func bestForMemcached(ranking []Setting) Setting {
	return firstSetting(ranking, func(s Setting) bool { return !s.ServeOnly })
}

// recommendedIn need not be the first: among settings that tie, a sweep picks the safest.
func recommendedIn(g Group) Setting {
	return firstSetting(g.Ranking, func(s Setting) bool { return CommandLine(s.config()) == g.Recommendation.CommandLine })
}

func defaultsIn(ranking []Setting) Setting {
	return firstSetting(ranking, func(s Setting) bool { return s.Defaults })
}

// settingRuns opens each different run that the settings have kept.
func settingRuns(dir string, settings ...Setting) (runs []*storedRun, err error) {
	for i, setting := range settings {
		if setting.Dir == "" || slices.ContainsFunc(settings[:i], func(s Setting) bool { return s.Dir == setting.Dir }) {
			continue
		}
		run, err := settingRun(dir, setting)
		if err != nil {
			return nil, err
		}
		runs = append(runs, run)
	}
	return runs, nil
}

func groupName(sweep *Sweep, g Group) string {
	if slices.ContainsFunc(sweep.Groups, func(other Group) bool { return other.Release != g.Release }) {
		return report.Size(g.MemoryBytes) + ", memcached " + g.Release
	}
	return report.Size(g.MemoryBytes)
}

func sweepDetail(sweep *Sweep, lead Group) string {
	detail := fmt.Sprintf("%d replays of the trace, each setting with %d seeds. A difference within the seeds' spread is a tie.", len(sweep.Runs), lead.Ranking[0].MissRatio.Seeds)
	if lead.Ranking[0].MissRatio.Seeds == 1 {
		detail = fmt.Sprintf("%d replays of the trace. Each setting had one seed, so the spread is not known.", len(sweep.Runs))
	}
	if len(sweep.Groups) > 1 {
		detail += fmt.Sprintf(" The figures and charts are for %s; the ranking has the others too.", groupName(sweep, lead))
	}
	return detail
}

// serveOnlyCommand offers a rebalancer that memcached lacks, if it beats all that memcached can do.
func serveOnlyCommand(ranking []Setting) []report.Command {
	first, best := ranking[0], bestForMemcached(ranking)
	if !first.ServeOnly || !first.MissRatio.beats(best.MissRatio) {
		return nil
	}
	return []report.Command{marginalHitsCommand(CommandLine(first.config()), first.MissRatio.Mean, best.MissRatio.Mean)}
}

func settingTiles(best, defaults Setting, floor Floor) []report.Tile {
	tiles := []report.Tile{{Label: "Miss ratio, defaults", Value: percent(defaults.MissRatio.Mean), Note: "memcached's own classes"}}
	wasted := report.Tile{Label: "Wasted memory", Value: report.Size(defaults.WastedBytes), Note: "with the defaults"}
	if !best.Defaults {
		tiles = append(tiles, report.Tile{Label: "Miss ratio, best", Value: percent(best.MissRatio.Mean), Note: best.Label})
		wasted = report.Tile{Label: "Wasted memory, best", Value: report.Size(best.WastedBytes), Note: report.Size(defaults.WastedBytes) + " with the defaults"}
	}
	note := "with unlimited memory"
	if floor.Sample > 0 {
		note += ", estimated"
	}
	return append(tiles, report.Tile{Label: "Miss ratio, floor", Value: percent(floor.MissRatio), Note: note}, wasted)
}

func spreadText(s Spread) string {
	switch {
	case s.Seeds < 2:
		return "one seed"
	case percent(s.Min) == percent(s.Max):
		return "no spread"
	}
	return strings.TrimSuffix(percent(s.Min), "%") + " to " + percent(s.Max)
}

func rankingSection(sweep *Sweep, lead Group) report.Section {
	section := report.Section{Nav: "Ranking", Title: "How the settings compare"}
	var all []Setting
	for i, g := range sweep.Groups {
		all = append(all, g.Ranking...)
		leads := g.MemoryBytes == lead.MemoryBytes && g.Release == lead.Release
		table := rankingTable("Ranking at "+groupName(sweep, g), g.Ranking)
		if table.Folded = !leads; !leads {
			table.Caption = g.Recommendation.Sentence + " " + table.Caption
			table.Commands = []report.Command{{Label: forMemcached, Line: g.Recommendation.CommandLine}}
		}
		section.Tables = append(section.Tables, table)
		if i < maxDrawnGroups || leads {
			points := factorPoints(g.Ranking, "-m", "--emulate")
			section.Figures = append(section.Figures, report.AgainstFactor(points, groupName(sweep, g), defaultsLevel(g.Ranking))...)
		}
	}
	byMemory := report.AgainstMemory(memoryPoints(all), chart.Level{Name: "floor", Value: sweep.Floor.MissRatio})
	if byMemory == nil {
		section.Lead = "This sweep has one memory size. Give -m a list to see what more memory would buy."
	}
	section.Figures = halved(append(section.Figures, byMemory...))
	return section
}

func defaultsLevel(ranking []Setting) chart.Level {
	return chart.Level{Name: "defaults", Value: defaultsIn(ranking).MissRatio.Mean}
}

// factorPoints puts settings that differ only in -f, and in what ignored names, on one curve.
func factorPoints(settings []Setting, ignored ...string) (points []report.Point) {
	for _, s := range settings {
		if s.Factor > 0 {
			points = append(points, pointOf(s, s.Factor, flagset.Parse(s.Flags).Without("-f").Without(ignored...), "-f alone"))
		}
	}
	return points
}

func memoryPoints(settings []Setting) (points []report.Point) {
	for _, s := range settings {
		points = append(points, pointOf(s, float64(s.config().MemoryBytes()), flagset.Parse(s.Flags).Without("-m"), "defaults"))
	}
	return points
}

func pointOf(s Setting, x float64, rest flagset.Set, plain string) report.Point {
	name := curveName(rest, plain)
	if rest.Value("--rebalancer", "") == marginalHits {
		name += " (" + serveOnlyTag + ")"
	}
	return report.Point{Curve: name, X: x, Mean: s.MissRatio.Mean, Low: s.MissRatio.Min, High: s.MissRatio.Max, Reference: s.Defaults}
}

func rankingTable(title string, ranking []Setting) report.Table {
	table := report.Table{
		Title: title, TextColumns: 2, Caption: "Settings that tie share a rank. A point is 1% of all reads.",
		Head: []string{"Rank", "Setting", "Miss ratio", "Against defaults", "Over the seeds", "Evictions", "Wasted memory", "p99, modelled"},
	}
	for i, s := range ranking {
		if i >= maxRankedRows && !s.Defaults {
			continue
		}
		rank, change := strconv.Itoa(s.Rank), strings.Replace(fmt.Sprintf("%+.2f points", 100*s.Change), "-", "−", 1)
		if s.Tie {
			rank += "="
		}
		if s.Defaults {
			change = chart.NoValue
		}
		row := report.Row{Strong: s.Rank == 1, Cells: []string{
			rank, s.Label, percent(s.MissRatio.Mean), change, spreadText(s.MissRatio),
			report.Count(s.Evictions), report.Size(s.WastedBytes), chart.Nanos.Format(float64(s.P99Nanos)),
		}}
		if s.ServeOnly {
			row.Tags = []string{serveOnlyTag}
		}
		table.Rows = append(table.Rows, row)
	}
	if len(ranking) > len(table.Rows) {
		table.Caption += fmt.Sprintf(" The last %d are left out.", len(ranking)-len(table.Rows))
	}
	return table
}
