// Package tune searches for the slab classes that miss least.
package tune

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/slablab/slablab/analysis/internal/batch"
	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/analysis/internal/layout"
	"github.com/slablab/slablab/analysis/internal/phrase"
	"github.com/slablab/slablab/analysis/internal/replay"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/analysis/internal/store"
	"github.com/slablab/slablab/server"
)

const (
	// searchTenths of the counted requests are searched on. The rest is held out.
	searchTenths = 7
	// finalists is how many candidates are replayed with every seed.
	finalists = 3
	// tuneSizeSample is how many distinct items the class optimiser sees at most.
	tuneSizeSample = 1 << 18
	// A class takes its first page even beyond -m. A candidate may hold
	// 1/overdraftShare more pages than the defaults before that counts as cheating.
	overdraftShare = 32
)

// Options describes a search. Replay.Server gives the memory and the
// settings to keep; its -f, -n, slab_sizes and slab_chunk_max are what is searched.
type Options struct {
	batch.BatchOptions
	// TargetMissRatio, if above 0, asks for the least memory that reaches it.
	TargetMissRatio float64
}

// Run searches for the slab classes that miss least on the start of the trace,
// and confirms the winner on its end. Out receives tune.json, report.html and
// the tables of the runs that confirmed it. Without Seeds it uses 1, 2 and 3.
func Run(ctx context.Context, source replay.Source, options Options) (*results.Tuning, error) {
	if len(options.Seeds) == 0 {
		options.Seeds = []uint64{1, 2, 3}
	}
	if target := options.TargetMissRatio; !(target >= 0 && target < 1) {
		return nil, fmt.Errorf("the target miss ratio is %v: give a share of the reads, such as 0.05 for 5%%", target)
	}
	defaults, err := results.WithDefaultTuning(options.Replay.Server)
	if err != nil {
		return nil, err
	}
	b, err := batch.Open(ctx, source, options.BatchOptions, nil, store.TuningFile)
	if err != nil {
		return nil, err
	}
	defer b.Close()
	if err := b.CheckOverwrite(func() bool {
		earlier, err := store.ReadTuning(b.Out)
		return err == nil && earlier.Trace == b.Trace && len(b.Command) > 0 && slices.Equal(earlier.Command, b.Command)
	}); err != nil {
		return nil, err
	}
	t := &tuner{Batch: b, defaults: defaults}
	t.result = results.Tuning{FormatVersion: store.FormatVersion, Trace: b.Trace, Command: b.Command, Release: defaults.Release()}
	if err := t.splitTrace(ctx); err != nil {
		return nil, err
	}
	if t.floor, err = b.FloorRun([]server.Config{defaults}); err != nil {
		return nil, err
	}
	if options.TargetMissRatio > 0 {
		err = t.tuneForTarget(ctx, options.TargetMissRatio)
	} else {
		err = t.tune(ctx)
	}
	if err == nil {
		err = t.conclude(ctx)
	}
	if err != nil {
		return nil, err
	}
	return &t.result, b.Commit(store.TuningFile, &t.result)
}

// tuner is one search. The search sees only the first searched requests. The
// held-out figures are a whole run less the same seed's run on that start, which
// a replay repeats exactly; so the held-out part meets a warm cache, as it would.
type tuner struct {
	*batch.Batch
	defaults, winner server.Config
	floor            *batch.Run
	searched         int64
	// The counted reads in the searched part and in the whole trace.
	searchedReads, reads int64
	sizes                []layout.Size
	result               results.Tuning
}

func (t *tuner) splitTrace(ctx context.Context) error {
	t.searched = t.Warmup.Requests + (t.Survey.Requests-t.Warmup.Requests)*searchTenths/10
	start, err := t.SurveyStart(ctx, t.searched, tuneSizeSample)
	if err != nil {
		return err
	}
	t.searchedReads, t.reads = start.Reads-t.Warmup.Reads, t.Survey.Reads-t.Warmup.Reads
	t.sizes = start.Sizes(flagset.Of(t.defaults).CASBytes())
	t.result.HeldOut = results.HeldOut{FromSeconds: float64(start.LastNanos) / 1e9, Requests: t.Survey.Requests - t.searched}
	switch {
	case t.searchedReads == 0 || t.searchedReads == t.reads:
		return errors.New("tune needs reads both in the first 70% of the requests, to search on, and in the rest, to confirm on: use a longer trace or a shorter --warmup")
	case len(t.sizes) == 0:
		return errors.New("the first 70% of the trace stores nothing, so there are no sizes to fit: it needs writes, or reads with a size")
	}
	return nil
}

func (t *tuner) tune(ctx context.Context) error {
	if err := t.search(ctx); err != nil {
		return err
	}
	return t.confirm(ctx)
}

// searchJobs returns config's runs on the searched part, for the first seeds.
func (t *tuner) searchJobs(config server.Config, seeds int) (jobs []*batch.Run) {
	for _, seed := range t.Seeds[:seeds] {
		jobs = append(jobs, t.ScratchRun(config, seed, t.searched))
	}
	return jobs
}

// search replays every candidate once, and the best few with every seed.
func (t *tuner) search(ctx context.Context) error {
	configs := proposer{t.defaults, t.sizes}.propose()
	if len(configs) == 0 {
		return errors.New("the flags given leave no other classes to try: leave out -L, or raise -m")
	}
	configs = append([]server.Config{t.defaults}, configs...)
	seedsOf := map[string]int{results.KeyOf(t.defaults): len(t.Seeds)}
	for _, stage := range []string{"searching", "checking the best"} {
		var jobs []*batch.Run
		for _, config := range configs {
			jobs = append(jobs, t.searchJobs(config, max(seedsOf[results.KeyOf(config)], 1))...)
		}
		if err := t.Play(ctx, stage, jobs); err != nil {
			return err
		}
		t.result.Candidates = nil
		for _, config := range configs {
			candidate := batch.SettingOf(t.searchJobs(config, max(seedsOf[results.KeyOf(config)], 1)), t.defaults)
			candidate.Diagnoses = nil
			t.result.Candidates = append(t.result.Candidates, candidate)
		}
		results.Rank(t.result.Candidates)
		challengers := t.challengers()
		if len(seedsOf) > 1 {
			challengers = slices.DeleteFunc(challengers, func(s results.Setting) bool { return s.MissRatio.Seeds < len(t.Seeds) })
		}
		for _, finalist := range challengers[:min(finalists, len(challengers))] {
			seedsOf[results.KeyOf(results.ConfigOf(finalist))] = len(t.Seeds)
		}
		t.winner = results.ConfigOf(challengers[0])
	}
	return nil
}

// challengers returns the candidates but the defaults, best first, and last
// those that owe their place to pages beyond -m.
func (t *tuner) challengers() []results.Setting {
	var fair, overdrawn []results.Setting
	defaults := t.searchedDefaults()
	for _, s := range t.result.Candidates {
		switch {
		case s.Defaults:
		case t.overdraws(s, defaults):
			overdrawn = append(overdrawn, s)
		default:
			fair = append(fair, s)
		}
	}
	return append(fair, overdrawn...)
}

func (t *tuner) searchedDefaults() results.Setting {
	return t.result.Candidates[slices.IndexFunc(t.result.Candidates, func(s results.Setting) bool { return s.Defaults })]
}

func (t *tuner) overdraws(s, defaults results.Setting) bool {
	allowed := max(defaults.TotalPages, t.ReplayedBytes(t.defaults)/results.MiB)
	return s.TotalPages > allowed+allowed/overdraftShare
}

// confirm judges the winner against the defaults on the requests held out.
func (t *tuner) confirm(ctx context.Context) error {
	jobs := []*batch.Run{t.floor}
	for _, config := range []server.Config{t.defaults, t.winner} {
		jobs = slices.Concat(jobs, t.KeptRuns(config), t.searchJobs(config, len(t.Seeds)))
	}
	if err := t.Play(ctx, "confirming", jobs); err != nil {
		return err
	}
	heldOut := func(whole *batch.Run) float64 {
		start := t.ScratchRun(whole.Config, whole.Seed, t.searched)
		misses := float64(whole.Summary.MissRatio*float64(t.reads)) - float64(start.Summary.MissRatio*float64(t.searchedReads))
		return min(max(misses/float64(t.reads-t.searchedReads), 0), 1)
	}
	r := &t.result
	r.MemoryBytes, r.Floor = t.defaults.MemoryBytes(), batch.FloorOf(t.floor)
	r.Baseline, r.Best = batch.SettingOf(t.KeptRuns(t.defaults), t.defaults), batch.SettingOf(t.KeptRuns(t.winner), t.defaults)
	pair := []results.Setting{r.Baseline, r.Best}
	if results.Rank(pair); !pair[0].Defaults {
		slices.Reverse(pair)
	}
	r.Baseline, r.Best = pair[0], pair[1]
	r.HeldOut.BaselineMissRatio = batch.SpreadOver(t.KeptRuns(t.defaults), heldOut)
	r.HeldOut.MissRatio = batch.SpreadOver(t.KeptRuns(t.winner), heldOut)
	r.HeldOut.Confirmed = results.Beats(r.HeldOut.MissRatio, r.HeldOut.BaselineMissRatio)
	return nil
}

// objection says why the winner is not to be recommended, or is empty.
func (t *tuner) objection() string {
	r := &t.result
	switch held := r.HeldOut; {
	case results.Beats(held.BaselineMissRatio, held.MissRatio):
		return "was worse on the held-out end of the trace"
	case !held.Confirmed:
		return "only tied with them on the held-out end of the trace"
	case t.firstRun(t.winner).MissRatio >= t.firstRun(t.defaults).MissRatio:
		return "was no better over the whole trace"
	case t.overdraws(r.Best, r.Baseline):
		return fmt.Sprintf("won only by holding %d pages to their %d", r.Best.TotalPages, r.Baseline.TotalPages)
	}
	return ""
}

func (t *tuner) firstRun(config server.Config) *results.Summary { return t.KeptRuns(config)[0].Summary }

// conclude words the answer, and sees what the marginal-hits rebalancer would add to it.
func (t *tuner) conclude(ctx context.Context) error {
	r, chosen, objection := &t.result, t.winner, t.objection()
	if objection != "" {
		chosen = t.defaults
	}
	r.MissRatio, r.BaselineMissRatio = t.firstRun(chosen).MissRatio, t.firstRun(t.defaults).MissRatio
	r.Sample = t.firstRun(chosen).Sample
	var sentence string
	if r.Target != nil {
		sentence = t.targetSentence(objection == "")
	} else if objection != "" {
		sentence = fmt.Sprintf("Nothing beats the defaults at -m %d, where %s of reads miss. The best other setting, %s, %s.",
			r.MemoryBytes/results.MiB, phrase.Percent(r.MissRatio), r.Best.Label, objection)
	} else {
		sentence = fmt.Sprintf("Use these settings on memcached %s: %s than with the defaults. The held-out end of the trace confirms it.",
			r.Release, phrase.Comparison(r.MissRatio, r.BaselineMissRatio))
	}
	r.Recommendation = results.Recommend(chosen, objection == "", sentence)
	r.Diagnoses = slices.DeleteFunc(slices.Clone(t.firstRun(chosen).Diagnoses), func(d results.Diagnosis) bool { return !d.Warning })
	return t.tryMarginalHits(ctx, chosen)
}

func (t *tuner) tryMarginalHits(ctx context.Context, chosen server.Config) error {
	config, err := chosen.With("--rebalancer", results.MarginalHits)
	if err != nil {
		return err
	}
	var jobs []*batch.Run
	for _, seed := range t.Seeds[:min(len(t.Seeds), 2)] {
		jobs = append(jobs, t.ScratchRun(config, seed, t.Survey.Requests))
	}
	if err := t.Play(ctx, "trying "+results.MarginalHits, jobs); err != nil {
		return err
	}
	ratio := jobs[0].Summary.MissRatio
	gain := &results.PolicyGain{MissRatio: ratio, Change: ratio - t.result.MissRatio, CommandLine: results.CommandLine(config)}
	gain.Gains = gain.Change < 0 && results.Beats(batch.SettingOf(jobs, t.defaults).MissRatio, batch.SettingOf(t.KeptRuns(chosen), t.defaults).MissRatio)
	gain.Sentence = fmt.Sprintf("In slablab serve only: --rebalancer %s would gain nothing here (%s of reads miss).", results.MarginalHits, phrase.Percent(ratio))
	if gain.Gains {
		gain.Sentence = fmt.Sprintf("In slablab serve only, not in memcached: with --rebalancer %s added, %s.", results.MarginalHits, phrase.Comparison(ratio, t.result.MissRatio))
	}
	t.result.MarginalHits = gain
	return nil
}
