package shadow

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/internal/base/explanation"
	"github.com/slablab/slablab/traces"
)

func (w *world) expectNear(points float64) {
	w.t.Helper()
	for size, o := range w.outcomes {
		if w.options.FromLog && w.servers[size] == w.observed {
			continue
		}
		if !(math.Abs(o.errorPoints()) <= points) {
			w.t.Errorf("-m %d: the shadow settled after %v, and is %+.2f points from a whole server's %.2f%%", size, o.settledAt, o.errorPoints(), 100*o.misses/o.reads)
		}
	}
}

// The refills of a server that misses every read must not reach the shadow that holds the loop:
// they would renew its TTLs, and hide the misses that expiry causes.
func TestALoopFitsOnlyInTwiceTheMemoryAndThenExpires(t *testing.T) {
	for _, fromLog := range []bool{false, true} {
		w := newWorld(t, 2048, []int64{16, 32})
		w.options.FromLog, w.beginsAt = fromLog, 10*time.Second
		w.play(generated(t, 1000, 40_000, "row:{n} loop keys=5000 sizes=4000 ttls=1h mix=get"))
		w.expectNear(0.5)
		if o := w.outcomes[32]; o.misses != 0 || o.settledAt < 5*time.Second && !fromLog {
			t.Errorf("twice the memory has %v misses, and settled after %v, before the loop came round", o.misses, o.settledAt)
		}
	}
	// Every fourth pass expires, so the time that is compared is a whole number of four passes.
	w := newWorld(t, 2048, []int64{16, 32})
	w.beginsAt = 10 * time.Second
	w.play(generated(t, 1000, 61_000, "row:{n} loop keys=5000 sizes=4000 ttls=18s mix=get"))
	if w.expectNear(1.5); w.outcomes[32].misses < 0.2*w.outcomes[32].reads {
		t.Errorf("too few of the reads expire to show anything: %+v", w.outcomes[32])
	}
}

// A smaller shadow must refill what the server hit, since no store follows a hit.
func TestShadowsMatchWholeServersAndGiveMissesTheirCauses(t *testing.T) {
	// In so few pages, each that automove happens to move would be worth a tenth of a point.
	w := newWorld(t, 4096, []int64{32, 16, 64}, "-o", "slab_automove=0")
	w.beginsAt = 20 * time.Second
	var families []explanation.Family
	w.afterPeriod = func(_ time.Duration, p Period) { families = p.Families }
	w.play(generated(t, 2000, 270_000, strings.Join([]string{
		"product:{n} share=60 keys=60000 sizes=3500-3900 ttls=0 mix=get",
		"price:{n} share=20 keys=500 sizes=30 ttls=3s mix=get",
		"perm:{n} share=10 keys=3000 sizes=none mix=get",
		"config:main share=10 keys=1 sizes=none mix=get",
	}, "\n")))
	w.expectNear(0.5)
	wanted := map[string]string{"synth:product:": "evicted", "synth:price:": "expired", "synth:perm:": "never stored", "synth:config:": "never stored"}
	for prefix, cause := range wanted {
		var commonest string
		for _, f := range families {
			if places := explanation.CommonestCauses(f.MissCauses); strings.HasPrefix(f.Name, prefix) && len(places) > 0 {
				commonest = explanation.Causes(f.MissCauses)[places[0]].Name
			}
		}
		if commonest != cause {
			t.Errorf("the commonest cause for %s is %q, not %q: %+v", prefix, commonest, cause, families)
		}
	}
	if o := w.outcomes[64]; len(o.forecasts) == 0 || (o.forecasts[len(o.forecasts)/2]-o.settledAt).Abs() > o.settledAt/3 {
		t.Errorf("the shadow settled after %v, and had expected to at %v", o.settledAt, o.forecasts)
	}
}

func TestEveryReadThatComesBeforeARefillMisses(t *testing.T) {
	for _, test := range []struct {
		sizesMiB []int64
		fromLog  bool
		family   string
	}{
		{[]int64{32, 16}, false, "product:{n} keys=20000 zipf=0.3 sizes=4000 ttls=0 mix=get"},
		{[]int64{16, 32}, true, "row:{n} loop keys=5000 sizes=4000 ttls=0 mix=get"},
	} {
		w := newWorld(t, 1<<20, test.sizesMiB)
		w.options.FromLog, w.beginsAt, w.clients = test.fromLog, 10*time.Second, 2
		w.play(generated(t, 1500, 100_000, test.family))
		w.expectNear(1)
	}
}

func TestNewKeysThatSeveralClientsMissAndThenStoreAreNotCalledUnfilled(t *testing.T) {
	w := newWorld(t, 1<<20, []int64{64})
	w.clients = 3
	var newKeys, unfilled int64
	w.afterPeriod = func(_ time.Duration, p Period) {
		for _, f := range p.Families {
			newKeys, unfilled = newKeys+f.MissCauses.NeverStored, unfilled+f.UnfilledMisses
		}
	}
	w.play(generated(t, 1000, 10_000, "product:{n} keys=1000000 zipf=0.3 sizes=100 ttls=0 mix=get"))
	if newKeys < 10_000 || unfilled > newKeys/100 {
		t.Errorf("%d of the %d misses of new keys are said to have had no refill", unfilled, newKeys)
	}
}

// More memory cures the misses of the sampled keys. The hot key is outside the sample, and always misses.
func TestSampledKeysDoNotSpeakForAHotKeyThatIsUnlikeThem(t *testing.T) {
	s := newSet(t, Options{Flags: []string{"-m", "8"}, ChunkBytes: 100, Items: 50_000})
	hot := []byte("absent")
	for ; s.Sampling.isInBase(keyOf(xxh3.Hash(hot))); hot = append(hot, 't') {
	}
	var p Period
	const keys = 200_000
	for pass := range 2 {
		for i := range keys {
			key := fmt.Appendf(nil, "row:%d", i)
			s.Play([]traces.Request{{Key: key, Outcome: traces.Miss}, {Op: traces.Set, Key: key, ValueBytes: 20, Outcome: traces.Hit}, {Key: hot, Outcome: traces.Miss}})
		}
		p, _ = s.Take(time.Duration(pass+1)*time.Minute, Counters{})
	}
	if largest := p.Estimates[len(p.Estimates)-1]; math.Abs(largest.Misses/keys-1) > 0.01 {
		t.Errorf("the largest shadow has %v misses, where the hot key has %d", largest.Misses, keys)
	}
}

// A shadow that has replaced half of its items still lacks many of those that the server's WARM list has gathered.
func TestAShadowSettlesOnlyOnceItsStartNoLongerShows(t *testing.T) {
	w := newWorld(t, 1<<20, []int64{8, 16}, "-o", "slab_automove=0")
	w.beginsAt = 60 * time.Second
	w.play(generated(t, 2000, 330_000, "product:{n} keys=100000 zipf=0.85 sizes=1500 ttls=0 mix=get"))
	w.expectNear(0.5)
	for size, o := range w.outcomes {
		if halfway := o.forecasts[len(o.forecasts)/2]; (halfway - o.settledAt).Abs() > o.settledAt/3 {
			t.Errorf("-m %d settled after %v, and had expected to at %v", size, o.settledAt, o.forecasts)
		}
	}
}

// Every new key might be an old one, until the shadow has turned over. But then it misses nothing that it has evicted.
func TestAShadowThatEvictsOnlyDeadKeysSettlesWithoutWaitingToMature(t *testing.T) {
	w := newWorld(t, 1<<20, []int64{8, 32}, "-o", "slab_automove=0")
	w.beginsAt = 10 * time.Second
	w.afterPeriod = func(time.Duration, Period) { w.shadows.MatureTurnover = mostTurnover }
	w.play(generated(t, 2000, 110_000, "session:{hex} uses=8 life=10s sizes=7000 ttls=0 mix=get"))
	delete(w.outcomes, 8)
	w.expectNear(0.1)
}

func TestShadowsOfALogAllowForItemsThatGoWithTheirPages(t *testing.T) {
	w := newWorld(t, 1<<20, []int64{32, 64})
	w.options.FromLog, w.beginsAt = true, 40*time.Second
	w.play(generated(t, 1500, 150_000, "row:{n} loop keys=5000 sizes=lognormal:6000:0.3 ttls=0 mix=get"))
	if w.expectNear(1); w.lostWithPages < 1000 {
		t.Errorf("only %d items went with their pages", w.lostWithPages)
	}
}

func TestShadowsSettleAgainWhenTheServerBeginsToEvict(t *testing.T) {
	w := newWorld(t, 1<<20, []int64{8})
	var wasSettled bool
	w.afterPeriod = func(_ time.Duration, p Period) {
		largest := p.Estimates[len(p.Estimates)-1]
		if wasSettled = wasSettled || largest.IsSettled; largest.IsSettled && largest.Doubtful > 0 {
			t.Fatalf("a settled shadow doubts %v of %d reads", largest.Doubtful, p.Reads)
		}
	}
	w.play(generated(t, 2000, 60_000, "product:{n} keys=100000 zipf=0.85 sizes=500 ttls=0 mix=get"))
	if largest := w.shadows.States()[len(quarters)-1]; !wasSettled || largest.IsSettled || largest.GainSoFar < 0.02 {
		t.Errorf("it had settled: %v; it is now %+v", wasSettled, largest)
	}
}

func TestARareClassGetsItsFirstPageWithinTheLimit(t *testing.T) {
	s := newSet(t, Options{Flags: []string{"-m", "32"}, ChunkBytes: 1000, Items: 512})
	storeAndHit(s, 0, 0, 1, 5000)
	storeAndHit(s, 0, 1, 10_000, 1000)
	storeAndHit(s, 0, 10_001, 1000, 5000)
	if _, err := s.Take(time.Second, Counters{}); err != nil {
		t.Fatal(err)
	}
	pages := 0
	for _, class := range s.caches[0].stats.Classes {
		pages += class.Pages
	}
	if pages != 8 {
		t.Errorf("the shadow of -m 8 has %d pages", pages)
	}
}

// storeAndHit gives the shadows new keys, each stored and then read.
func storeAndHit(s *Set, at time.Duration, first, count int, valueBytes uint32) {
	for i := range count {
		key := fmt.Appendf(nil, "secret:%d", first+i)
		s.Play([]traces.Request{
			{TimeNanos: int64(at), Op: traces.Set, Key: key, ValueBytes: valueBytes, Outcome: traces.Hit},
			{TimeNanos: int64(at), Op: traces.Get, Key: key, ValueBytes: valueBytes, Outcome: traces.Hit},
		})
	}
}

func newSet(t *testing.T, options Options) *Set {
	s, err := New(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func (s *Set) slots() (slots int) {
	for _, c := range s.caches {
		slots += len(c.items())
	}
	return slots
}

func TestTheSampleIsThinnedWhenItemsAreSmallerThanPlanned(t *testing.T) {
	s := newSet(t, Options{Flags: []string{"-m", "8"}, ChunkBytes: 4096, Items: 512})
	planned := s.Share()
	for second := range 40 {
		storeAndHit(s, time.Duration(second)*time.Second, second*2000, 2000, 10)
		if _, err := s.Take(time.Duration(second+1)*time.Second, Counters{}); err != nil {
			t.Fatal(err)
		}
	}
	if s.slots() > budgetFactor*512 || s.slots() < 512 || s.Share() > planned/4 {
		t.Errorf("the shadows hold %d items, with a share of %v where %v was planned", s.slots(), s.Share(), planned)
	}
}

func TestTheSampleOfASmallServerIsThinnedOnlyIfItIsBusy(t *testing.T) {
	for period, isThinned := range map[time.Duration]bool{time.Second: true, 10 * time.Second: false} {
		s := newSet(t, Options{Flags: []string{"-m", "8"}})
		storeAndHit(s, 0, 0, 6000, 1000)
		if _, err := s.Take(period, Counters{}); err != nil || s.Share() < 1 != isThinned {
			t.Errorf("after 6,000 reads in %v the share is %v: %v", period, s.Share(), err)
		}
	}
}

func TestAVastServerGetsShadowsOfFewPages(t *testing.T) {
	for _, chunkBytes := range []int64{96, 1 << 20} {
		s := newSet(t, Options{Flags: []string{"-m", "1048576", "-o", "hashpower=30", "-t", "64"}, ChunkBytes: chunkBytes})
		if largest := s.caches[len(s.caches)-1]; largest.MemoryBytes != 8<<40 || largest.config.MemoryBytes() > 8*mostPages<<20 || largest.stats.HashPower > 16 {
			t.Errorf("the shadow of %d MiB runs with %v", largest.MemoryBytes>>20, largest.config.Flags())
		}
	}
}

func TestACheckpointKeepsTheItemsAndNoKeyAndIsRefusedIfDamaged(t *testing.T) {
	s := newSet(t, Options{Flags: []string{"-m", "8"}})
	storeAndHit(s, 0, 0, 3000, 1000)
	if _, err := s.Take(time.Second, Counters{HasEvicted: true}); err != nil {
		t.Fatal(err)
	}
	var saved bytes.Buffer
	if err := s.Save(&saved); err != nil {
		t.Fatal(err)
	}
	if bytes.Contains(saved.Bytes(), []byte("secret:1")) {
		t.Error("the checkpoint holds a key")
	}
	loaded, err := Load(bytes.NewReader(saved.Bytes()), time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	defer loaded.Close()
	if loaded.slots() != s.slots() || s.slots() < 15_000 || len(loaded.Families) != 2 {
		t.Errorf("%d items of %d were loaded, and %d families", loaded.slots(), s.slots(), len(loaded.Families))
	}
	flipped := bytes.Clone(saved.Bytes())
	flipped[len(flipped)/2]++
	for _, damaged := range [][]byte{nil, saved.Bytes()[:saved.Len()-9], flipped} {
		if _, err := Load(bytes.NewReader(damaged), 0); err == nil {
			t.Errorf("a damaged checkpoint of %d bytes was loaded", len(damaged))
		}
	}
}
