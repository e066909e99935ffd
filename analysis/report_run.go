package analysis

import (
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
	forMemcached    = "Start memcached with"
	forServeOnly    = "In slablab serve only, not in memcached"
	differentTraces = "different traces"
)

func runPage(run *storedRun) (report.Page, error) {
	s := run.summary
	page := report.Page{
		Kind: "Replay", Subject: s.Trace.Name, Badges: badges(run), Finding: runFinding(s), Detail: runDetail(run),
		Commands: []report.Command{serverCommand("The server that this run models", run)}, Tiles: runTiles(run),
	}
	if run.meta.Live {
		page.Kind, page.Subject = "Export", "a live server"
		page.Commands = []report.Command{{Label: "The server's settings", Line: run.command()}}
	} else {
		page.Commands = append(page.Commands, report.Command{Label: "To look for better slab classes", Line: run.tuneCommand(), Aside: true})
	}
	sections, err := runSections(run)
	page.Sections = slices.Concat(diagnosisSection(notes("", s.Diagnoses)), sections, reproduceSection(s.Trace, report.Command{Line: run.command()}))
	return page, err
}

func runFinding(s *Summary) string {
	reads := "there were no reads"
	if s.GetHits+s.GetMisses > 0 {
		reads = percent(s.MissRatio) + " of reads miss"
	}
	if s.Evictions+s.Departures.PageMove+s.FailedStores == 0 {
		return fmt.Sprintf("With %s, %s, and nothing was evicted.", report.Size(givenMemory(s)), reads)
	}
	return fmt.Sprintf("With %s, %s, and %.1f%% of the memory is wasted.",
		report.Size(givenMemory(s)), reads, 100*float64(s.Memory.WastedBytes())/float64(s.Memory.TotalBytes()))
}

// givenMemory is -m as it was given, which a sampled run scales down.
func givenMemory(s *Summary) int64 { return Setting{Flags: s.Flags}.config().MemoryBytes() }

func runDetail(run *storedRun) string {
	s := run.summary
	load := fmt.Sprintf("%s requests over %s", report.Count(s.Requests), chart.Seconds.Format(s.DurationSeconds))
	if run.meta.Live {
		return "The server answered " + load + "."
	}
	detail := load + ", replayed as memcached " + s.Release
	if s.WarmupSeconds > 0 {
		detail += fmt.Sprintf(" after %s of warm-up", chart.Seconds.Format(s.WarmupSeconds))
	}
	detail += "."
	if s.Fills > 0 {
		detail += fmt.Sprintf(" %s misses were followed by a write, as an application would refill them (--fill %s).", report.Count(s.Fills), s.Fill)
	}
	return detail
}

func runTiles(run *storedRun) []report.Tile {
	s, latency := run.summary, "measured"
	if s.Latency.Modelled {
		latency = "modelled"
	}
	return []report.Tile{
		{Label: "Miss ratio", Value: chart.Ratio.Format(run.missRatio()), Note: "of " + report.Count(s.GetHits+s.GetMisses) + " reads"},
		{Label: "Evictions", Value: report.Count(s.Evictions), Note: report.Count(s.CurrItems) + " items held"},
		{Label: "Wasted memory", Value: report.Size(s.Memory.WastedBytes()), Note: "of " + report.Size(s.Memory.TotalBytes())},
		{Label: "Page moves", Value: report.Count(s.SlabsMoved), Note: report.Count(s.Departures.PageMove) + " items lost with them"},
		{Label: "p99 latency", Value: chart.Nanos.Format(float64(s.Latency.P99Nanos)), Note: latency},
	}
}

// badges lists what a reader must know before trusting the figures of runs.
func badges(runs ...*storedRun) (badges []string) {
	for _, run := range runs {
		s := run.summary
		if s.Trace.Synthetic {
			badges = append(badges, "synthetic trace")
		}
		if s.Sample > 0 {
			badges = append(badges, "estimated from "+chart.Number.Format(100*s.Sample)+"% of the keys")
		}
		if !run.sameTrace(runs[0]) {
			badges = append(badges, differentTraces)
		}
		if s.WarmupSeconds != runs[0].summary.WarmupSeconds || s.Fill != runs[0].summary.Fill && run.sameTrace(runs[0]) {
			badges = append(badges, "different --warmup or --fill")
		}
	}
	slices.Sort(badges)
	return slices.Compact(badges)
}

// sameTrace is never true of two live runs, whose requests are not known.
func (r *storedRun) sameTrace(other *storedRun) bool {
	return r == other || !r.meta.Live && r.summary.Trace.Hash == other.summary.Trace.Hash
}

func serverCommand(label string, run *storedRun) report.Command {
	if run.summary.Rebalancer == marginalHits {
		return report.Command{Label: forServeOnly, Line: CommandLine(run.meta.Server), Aside: true}
	}
	return report.Command{Label: label, Line: CommandLine(run.meta.Server)}
}

// command repeats the run.
func (r *storedRun) command() string {
	settings := namingMemory(r.meta.Server, r.meta.Server.Flags())
	if r.meta.Live {
		return shellescape.QuoteCommand(slices.Concat([]string{"slablab", "serve"}, settings, r.meta.Options))
	}
	seed := []string{"--seed", strconv.FormatUint(r.meta.Seed, 10)}
	return shellescape.QuoteCommand(slices.Concat([]string{"slablab", "replay"}, r.traceWords(), settings, seed, r.meta.Options))
}

func (r *storedRun) tuneCommand() string {
	defaults, _ := withDefaultTuning(r.meta.Server) // on failure, memcached's own
	return shellescape.QuoteCommand(slices.Concat([]string{"slablab", "tune"}, r.traceWords(), namingMemory(r.meta.Server, defaults.Flags()), r.meta.Options))
}

// traceWords keeps a file's name from being taken for a flag.
func (r *storedRun) traceWords() (words []string) {
	for _, path := range r.meta.Traces {
		if path != "-" && strings.HasPrefix(path, "-") {
			path = "./" + path
		}
		words = append(words, path)
	}
	return words
}

func (r *storedRun) flags() flagset.Set {
	return flagset.Parse(namingMemory(r.meta.Server, r.meta.Server.Flags()))
}

// runSections draws the runs' tables.
func runSections(runs ...*storedRun) ([]report.Section, error) {
	var drawn []*report.Run
	classes := report.Section{Nav: "Classes", Title: "Every class", Lead: "Pages and items at the end; hits, evictions and failures after any warm-up. Classes that were never used are left out."}
	for _, run := range runs {
		d := &report.Run{Name: run.name, Dir: run.dir, Summary: run.row, Live: run.meta.Live}
		for _, class := range run.summary.Classes {
			d.ChunkSizes = append(d.ChunkSizes, class.ChunkSize)
		}
		for _, diagnosis := range run.summary.Diagnoses {
			d.Watched = append(d.Watched, diagnosis.Class)
		}
		drawn, classes.Tables = append(drawn, d), append(classes.Tables, classTable(run, len(runs) > 1))
	}
	loaded, err := report.Load(drawn...)
	return append(loaded.Sections(), classes), err
}

func classTable(run *storedRun, named bool) report.Table {
	table := report.Table{
		Head:   []string{"Class", "Chunk size", "Pages", "Items", "Slack", "Tail age", "Hits", "Evictions", "Failed stores"},
		Folded: true, TextColumns: 1,
	}
	for _, c := range run.summary.Classes {
		if c.TotalPages > 0 || c.CurrItems+c.GetHits+c.Evictions+c.FailedStores > 0 {
			table.Rows = append(table.Rows, report.Row{Cells: []string{
				strconv.Itoa(c.ID), report.Count(int64(c.ChunkSize)) + " B", report.Count(int64(c.TotalPages)), report.Count(c.CurrItems),
				report.Size(c.SlackBytes), chart.Seconds.Format(float64(c.TailAgeSeconds)),
				report.Count(c.GetHits), report.Count(c.Evictions), report.Count(c.FailedStores),
			}})
		}
	}
	table.Title = fmt.Sprintf("%d of %d classes used", len(table.Rows), len(run.summary.Classes))
	if named {
		table.Title = run.name + ": " + table.Title
	}
	return table
}

func notes(about string, diagnoses []Diagnosis) (notes []report.Note) {
	for _, d := range diagnoses {
		notes = append(notes, report.Note{About: about, Title: d.Title, Text: d.Detail, Advice: d.Advice, Warning: d.Warning})
	}
	return notes
}

// diagnosisSection puts warnings first, and says once what holds for several
// runs. A sweep repeats its runs' diagnoses with the setting added to the title.
func diagnosisSection(all []report.Note) []report.Section {
	section := report.Section{Nav: "Diagnoses", Title: "What stands out"}
	for _, warning := range []bool{true, false} {
		for _, note := range all {
			if note.Warning != warning {
				continue
			}
			same := slices.IndexFunc(section.Notes, func(n report.Note) bool { return n.Text == note.Text && strings.HasPrefix(note.Title, n.Title) })
			if same < 0 {
				section.Notes = append(section.Notes, note)
			} else if earlier := &section.Notes[same]; earlier.About != "" && note.About != "" {
				earlier.About += ", " + note.About
			}
		}
	}
	if len(section.Notes) == 0 {
		section.Lead = "None of slablab's checks found anything to report."
	}
	return []report.Section{section}
}

func reproduceSection(trace Trace, commands ...report.Command) []report.Section {
	section := report.Section{Nav: "Reproduce", Title: "Reproduce this", Commands: commands}
	if trace.Hash != "" {
		section.Lead = fmt.Sprintf("Replay is deterministic: the same trace (hash %s) gives the same results. Add --out DIR to keep the tables.", trace.Hash)
	}
	return []report.Section{section}
}

// advise opens a page with a recommendation: its first sentence, its command
// line, and the warnings about the setting that it names.
func advise(page *report.Page, r Recommendation, setting Setting) {
	page.Finding = r.Sentence
	if first, rest, several := strings.Cut(r.Sentence, ". "); several {
		page.Finding, page.Detail = first+".", rest+" "+page.Detail
	}
	command := report.Command{Label: forMemcached, Line: r.CommandLine}
	for _, d := range setting.Diagnoses {
		if d.Warning {
			command.Cautions = append(command.Cautions, d.Title)
		}
	}
	page.Commands = slices.Insert(page.Commands, 0, command)
}

func marginalHitsCommand(line string, missRatio, without float64) report.Command {
	note := fmt.Sprintf("With the marginal-hits rebalancer, %s.", comparison(missRatio, without))
	return report.Command{Label: forServeOnly, Line: line, Note: note, Aside: true}
}
