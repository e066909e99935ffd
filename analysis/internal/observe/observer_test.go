package observe_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/slablab/slablab/analysis/internal/advise"
	"github.com/slablab/slablab/analysis/internal/observe"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
	"github.com/slablab/slablab/traces/snapshot"
)

// The server here is a script on a virtual clock. It has -m 8, and its client loops over 12 MiB
// of items, so it misses every read where twice the memory would miss none.
const loopKeys, loopValueBytes = 3000, 3800

type rig struct {
	t        *testing.T
	dir      string
	observer *observe.Observer
	config   server.Config
	// now is the true time. The observer's clock began at openedAt, and the host's is wrong by wallStep.
	now, openedAt, serverStart, wallStep time.Duration
	hits, misses, flushes, lost          int64
	nextKey                              int
	// period and readsPerPeriod set the pace. With hitsAll, the server claims hits that its memory could not give.
	period         time.Duration
	readsPerPeriod int
	hitsAll        bool
	said           []string
}

var firstDay = time.Date(2026, 3, 2, 0, 0, 0, 0, time.UTC)

func newRig(t *testing.T) *rig {
	r := &rig{t: t, dir: filepath.Join(t.TempDir(), "cache1"), config: results.ConfigOf([]string{"-m", "8"}), period: 10 * time.Second, readsPerPeriod: 1000}
	r.open()
	return r
}

// settled is a rig whose shadows have figures, with its folder's files. Making it takes longer than any test.
var settled struct {
	*rig
	files fstest.MapFS
}

// newSettledRig has run until the shadows of today's and of twice the memory have figures.
func newSettledRig(t *testing.T) *rig {
	if settled.rig == nil {
		r := newRig(t)
		r.run(150 * time.Second)
		if err := r.observer.Close(); err != nil {
			t.Fatal(err)
		}
		r.expectFigures()
		settled.rig, settled.files = r, fstest.MapFS{}
		for _, name := range []string{observe.StateFile, "history/shadows.checkpoint", "history/stretches.arrow", "history/shadows.arrow", "history/causes.arrow"} {
			data, err := os.ReadFile(filepath.Join(r.dir, name))
			if err != nil {
				t.Fatal(err)
			}
			settled.files[name] = &fstest.MapFile{Data: data}
		}
	}
	r := *settled.rig
	r.t, r.dir, r.said = t, filepath.Join(t.TempDir(), "cache1"), nil
	if err := os.CopyFS(r.dir, settled.files); err != nil {
		t.Fatal(err)
	}
	r.open()
	return &r
}

func (r *rig) open() {
	observer, err := observe.Open(observe.Options{Dir: r.dir, Server: "cache1:11211", Via: "packets", Notify: func(s string) { r.said = append(r.said, s) }})
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { _ = observer.Close() })
	r.observer, r.openedAt = observer, r.now
	r.read()
}

func (r *rig) read() {
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	err := r.observer.Read(observe.Reading{
		At: r.now - r.openedAt, Wall: firstDay.Add(r.now + r.wallStep), Config: r.config, LostRequests: r.lost,
		Header: snapshot.Header{Version: "1.6.18", Settings: map[string]string{"maxbytes": "8388608"}, General: map[string]string{
			"pid": "1", "time": number(firstDay.Add(r.now).Unix()), "uptime": number(int64((r.now - r.serverStart) / time.Second)), "limit_maxbytes": "8388608",
			"get_hits": number(r.hits), "get_misses": number(r.misses), "evictions": number(r.misses + 1), "cmd_flush": number(r.flushes),
		}},
	})
	if r.lost = 0; err != nil {
		r.t.Fatal(err)
	}
	_ = r.observer.Sync() // a test may make it fail
}

// serve is one period of the server's work. It returns the requests.
func (r *rig) serve() (requests []traces.Request) {
	for i := range r.readsPerPeriod {
		r.nextKey = (r.nextKey + 1) % loopKeys
		read := traces.Request{TimeNanos: int64(r.now-r.openedAt) + int64(i)*int64(r.period)/int64(r.readsPerPeriod), Key: fmt.Appendf(nil, "row:%d", r.nextKey), Outcome: traces.Miss}
		stored := read
		if stored.Op, stored.ValueBytes, stored.Outcome = traces.Set, loopValueBytes, traces.Hit; r.hitsAll {
			stored.Op = traces.Get
			r.hits, requests = r.hits+1, append(requests, stored)
		} else {
			r.misses, requests = r.misses+1, append(requests, read, stored)
		}
	}
	r.now += r.period
	return requests
}

func (r *rig) run(length time.Duration) {
	for range length / r.period {
		r.observer.Play(r.serve())
		r.read()
	}
}

func (r *rig) runUnseen(length time.Duration) {
	for range length / r.period {
		r.serve()
	}
}

// kill leaves the folder as kill -9 would, by going on with a copy of it.
func (r *rig) kill() {
	copied := filepath.Join(r.t.TempDir(), "cache1")
	if err := os.CopyFS(copied, os.DirFS(r.dir)); err != nil {
		r.t.Fatal(err)
	}
	r.dir = copied
}

func (r *rig) history() *observe.History {
	r.t.Helper()
	h, err := observe.ReadHistory(r.dir)
	if err != nil {
		r.t.Fatal(err)
	}
	return h
}

func (r *rig) advice() *results.Advice {
	r.t.Helper()
	options := advise.Options{Window: advise.WindowOf(r.history())}
	options.Out, options.Replay.Server = r.dir, r.config
	advice, err := advise.Run(r.t.Context(), nil, options)
	if err != nil {
		r.t.Fatal(err)
	}
	return advice
}

// missRatioAt is -1 for a size with no figure.
func (r *rig) missRatioAt(sizeMiB int64) float64 {
	for _, p := range r.history().Figures().Curve {
		if p.MemoryBytes == sizeMiB<<20 {
			return p.MissRatio
		}
	}
	return -1
}

func (r *rig) expectFigures() {
	r.t.Helper()
	if today, twice := r.missRatioAt(8), r.missRatioAt(16); today != 1 || twice < 0 || twice > 0.005 {
		r.t.Fatalf("today %v of reads miss, and with twice the memory %v; the observer said %q", today, twice, r.said)
	}
}

// expectGaps leaves out the one with which a settled rig begins.
func (r *rig) expectGaps(reasons ...string) {
	r.t.Helper()
	var got []string
	for _, gap := range r.history().Gaps[1:] {
		got = append(got, gap.Reason)
	}
	if !slices.Equal(got, reasons) {
		r.t.Errorf("the gaps are %q, not %q", got, reasons)
	}
}

func TestAdviceRestsOnTheShadowsOnceTheyHaveSettled(t *testing.T) {
	r := newRig(t)
	r.run(20 * time.Second)
	if a := r.advice(); len(a.Curve) > 0 || !strings.Contains(a.Lacks, "had not settled") {
		t.Errorf("before the loop has come round, the curve is %v, and the advice lacks %q", a.Curve, a.Lacks)
	}
	for r.period = time.Second; r.observer.Status().Check == nil; {
		r.readsPerPeriod = 2500
		r.run(r.period)
	}
	if a := r.advice(); len(a.Curve) > 0 || !strings.Contains(a.Lacks, "for long enough") {
		t.Errorf("after a second of checking, the curve is %v, and the advice lacks %q", a.Curve, a.Lacks)
	}
	r = newSettledRig(t)
	a := r.advice()
	at := slices.IndexFunc(a.Remedies, func(r results.Remedy) bool { return r.Kind == results.RemedyMoreMemory })
	if at < 0 || a.Remedies[at].LiveCommand != "cache_memlimit 12" && a.Remedies[at].LiveCommand != "cache_memlimit 16" || *a.Remedies[at].MissRatio > 0.01 {
		t.Errorf("the remedies are %+v", a.Remedies)
	}
	if c := a.MissCauses; c.Evicted == 0 || c.Unknown+c.NeverStored > 0 || a.Families[0].Name != "row:*" {
		t.Errorf("the causes are %+v, in %+v", c, a.Families)
	}
	if _, err := observe.Open(observe.Options{Dir: r.dir, Server: "cache1:11211"}); err == nil {
		t.Error("a second observer took the folder")
	}
}

func TestFiguresAreWithheldWhileTheCheckFails(t *testing.T) {
	for name, spoil := range map[string]func(*rig){
		"shadow at today's size": func(r *rig) { r.hitsAll = true; r.run(80 * time.Second); r.hitsAll = false },
		"saw":                    func(r *rig) { r.runUnseen(2 * time.Minute); r.read() },
	} {
		r := newSettledRig(t)
		spoil(r)
		if a := r.advice(); a.Verdict != results.VerdictWithheld || len(a.Curve) > 0 || !strings.Contains(a.Sentence, name) {
			t.Errorf("the verdict is %s, with the curve %v: %s", a.Verdict, a.Curve, a.Sentence)
		}
		if slices.ContainsFunc(r.observer.Status().Shadows, func(s results.Shadow) bool { return s.MissRatio != nil }) {
			t.Error("a shadow still has a figure for monitoring")
		}
		r.period = 2 * time.Minute
		r.run(8 * time.Minute)
		r.expectFigures()
		if said := strings.Join(r.said, "\n"); strings.Count(said, "are withheld") != 1 || strings.Count(said, "no longer withheld") != 1 {
			t.Errorf("it said:\n%s", said)
		}
	}
}

func TestItResumesWithItsHistoryAndSettledShadowsAfterBeingKilled(t *testing.T) {
	r := newSettledRig(t)
	r.run(70 * time.Second)
	before := r.history().Figures().Hours[0].Reads
	r.kill()
	r.runUnseen(time.Minute)
	r.open()
	r.run(r.period)
	r.expectFigures()
	r.expectGaps(results.GapStopped)
	if h := r.history(); h.Figures().Hours[0].Reads != before+1000 || h.Gaps[1].Seconds != 60 {
		t.Errorf("it has %d reads where it had %d, and the gaps %v", h.Figures().Hours[0].Reads, before, h.Gaps)
	}

	r.kill()
	r.runUnseen(time.Hour)
	r.open()
	if r.run(r.period); r.missRatioAt(16) >= 0 {
		t.Error("the shadows are still settled after an hour's gap")
	}
}

func TestADamagedCheckpointCostsOnlyTheShadows(t *testing.T) {
	r := newSettledRig(t)
	r.kill()
	if err := os.Truncate(filepath.Join(r.dir, "history", "shadows.checkpoint"), 1000); err != nil {
		t.Fatal(err)
	}
	r.open()
	if said := r.said[len(r.said)-1]; !strings.Contains(said, "damaged") || r.history().Figures().Hours[0].Reads != r.misses {
		t.Errorf("it said %q, and has the hours %+v", said, r.history().Figures().Hours)
	}
}

func TestShadowsSettleAgainAfterARestartAFlushOrOtherSettings(t *testing.T) {
	for reason, fault := range map[string]func(*rig){
		results.GapRestart:  func(r *rig) { r.serverStart, r.misses = r.now, 0 },
		results.GapFlush:    func(r *rig) { r.flushes++; r.observer.Play([]traces.Request{{Op: traces.Flush, Outcome: traces.Hit}}) },
		results.GapSettings: func(r *rig) { r.config = results.ConfigOf([]string{"-m", "8", "-f", "1.2"}) },
	} {
		r := newSettledRig(t)
		fault(r)
		r.run(r.period)
		r.kill() // the checkpoint of the earlier shadows must not come back
		r.open()
		if r.run(r.period); r.missRatioAt(16) >= 0 {
			t.Errorf("%s: a shadow still has a figure", reason)
		}
		if r.expectGaps(reason, results.GapStopped); reason == results.GapRestart {
			r.run(150 * time.Second)
			r.expectFigures()
		}
	}
}

func TestShadowsStaySettledThroughALostConnectionAnOverloadAndAClockStep(t *testing.T) {
	r := newSettledRig(t)
	r.observer.Interrupt(errors.New("connection refused"))
	if _ = r.observer.Sync(); r.observer.Status().IsInSight || r.advice().Diagnoses[0].Kind != "observer-blind" {
		t.Error("nothing says that the server is lost")
	}
	r.runUnseen(30 * time.Second)
	r.read()
	r.run(r.period)
	r.runUnseen(r.period)
	r.lost = 2000
	r.read()
	r.wallStep = -3 * time.Hour
	r.run(time.Minute)
	r.expectFigures()
	r.expectGaps(results.GapConnection, results.GapOverload, results.GapClockStep)
	if h := r.history(); h.SinceSeconds != r.now.Seconds() || len(h.Figures().Hours) != 2 || r.observer.Status().LostRequests != 2000 {
		t.Errorf("it has run for %v s of %v, with the hours %+v", h.SinceSeconds, r.now, h.Figures().Hours)
	}
}

func TestNothingIsLostWhileTheDiskFails(t *testing.T) {
	r := newSettledRig(t)
	if err := os.Rename(r.dir, r.dir+".away"); err != nil {
		t.Fatal(err)
	}
	if r.run(3 * r.period); !r.observer.Status().CannotWrite {
		t.Error("the failure is not reported")
	}
	if err := os.Rename(r.dir+".away", r.dir); err != nil {
		t.Fatal(err)
	}
	r.run(2 * r.period)
	r.expectGaps(results.GapCannotWrite)
	if hours := r.history().Figures().Hours; hours[0].Reads != r.misses || r.observer.Status().CannotWrite {
		t.Errorf("the history has %d reads of %d", hours[0].Reads, r.misses)
	}
}

func TestMemoryIsSizedForTheWorstHour(t *testing.T) {
	r := newSettledRig(t)
	r.period = 58 * time.Minute
	for _, reads := range []int{1000, 3000, 1000} {
		r.readsPerPeriod = reads
		r.run(r.period)
		r.period = time.Hour
	}
	a := r.advice()
	if w := a.Observation.WorstHour; w == nil || w.StartUnix != firstDay.Add(time.Hour).Unix() || len(a.Observation.Hours) != 3 {
		t.Fatalf("the worst of %d hours is %+v", len(a.Observation.Hours), w)
	}
	page, err := os.ReadFile(filepath.Join(r.dir, "report.html"))
	for _, text := range []string{"In the worst hour, from 01:00 UTC on Monday 2 March", "Misses by hour", "By family", "By memory"} {
		if err != nil || !strings.Contains(string(page), text) {
			t.Errorf("the report lacks %q: %v", text, err)
		}
	}
}
