package cache

import (
	"fmt"
	"testing"

	"github.com/slablab/slablab/server/internal/event"
)

func TestTwoHitsSaveAColdItem(t *testing.T) {
	r := newRig(t, "-m 2 -o slab_automove=0")
	r.fill("a", 2*885, 1000)
	r.advance(second)
	r.get(keyOf("a", 0))
	r.get(keyOf("a", 1))
	r.get(keyOf("a", 1))
	equal(t, "list before the maintainer runs", r.peek(keyOf("a", 1)).List(), cold)
	r.advance(second)
	equal(t, "list after", r.peek(keyOf("a", 1)).List(), warm)
	r.fill("b", 2, 1000)
	equal(t, "evicted", fmt.Sprint(r.departures(event.Evicted)), "[a000000 a000002]")
}

func TestHotShrinksToItsShareThenAgesOut(t *testing.T) {
	r := newRig(t, "")
	r.fill("a", 100, 1000)
	r.advance(500 * millisecond)
	equal(t, "hot items", r.class(12).HotItems, 20)
	r.advance(3 * second)
	equal(t, "hot items later", r.class(12).HotItems, 0)
}

func TestFlatLRUMovesAnItemOnceAMinute(t *testing.T) {
	for seconds, victim := range map[int64]string{60: "[a000000]", 61: "[a000001]"} {
		r := newRig(t, "-m 2 -o no_lru_maintainer")
		r.fill("a", 2*885, 1000)
		r.advance(seconds * second)
		r.get(keyOf("a", 0))
		r.fill("b", 1, 1000)
		equal(t, fmt.Sprint("evicted after ", seconds, " s"), fmt.Sprint(r.departures(event.Evicted)), victim)
	}
}

func TestTempItemsAreNotEvicted(t *testing.T) {
	r := newRig(t, "-m 2 -o temporary_ttl=30")
	r.setFor("a-short", 30, 1000)
	r.fill("a", 4000, 1000)
	equal(t, "list", r.peek("a-short").List(), temp)
	r.advance(33 * second)
	equal(t, "expired", fmt.Sprint(r.departures(event.Expired)), "[a-short]")
}

func TestExpiry(t *testing.T) {
	r := newRig(t, "")
	r.setFor("relative", 5, 1)
	r.setFor("absolute", 1_700_000_005, 1)
	r.setFor("past", 1_600_000_000, 1)
	r.advance(5*second - 1)
	equal(t, "past", r.get("past") == nil, true)
	equal(t, "both alive", r.get("relative") != nil && r.get("absolute") != nil, true)
	r.advance(1)
	equal(t, "both dead", r.get("relative") == nil && r.get("absolute") == nil, true)
}

func TestCrawlerFreesWhatPullsCannotReach(t *testing.T) {
	for flags, want := range map[string]int64{"": 10, "-o no_lru_crawler": 110} {
		r := newRig(t, flags)
		r.fill("a", 10, 10)
		for i := range 100 {
			r.setFor(keyOf("b", i), 20, 10)
		}
		r.advance(70 * second)
		equal(t, "items with "+flags, r.stats().Items, want)
	}
}

func TestCrawlWaitFollowsExpiries(t *testing.T) {
	for _, c := range []struct{ wait, ttl, want uint32 }{{0, 7200, 60}, {3600, 7200, 3600}, {120, 600, 180}, {120, 30, 60}, {0, 30, 0}} {
		plan := crawlPlan{waitSeconds: c.wait, finished: true}
		for range 100 {
			plan.noteSurvivor(c.ttl)
		}
		equal(t, "due at once", plan.due(1000), false)
		equal(t, fmt.Sprintf("wait after %+v", c), plan.waitSeconds, c.want)
		equal(t, "due early", plan.due(1000+c.want+5), false)
		equal(t, "due", plan.due(1000+c.want+6), true)
	}
}

func TestAStalledDumpAndItsRetriesDoNotStopTheCrawler(t *testing.T) {
	r := newRig(t, "")
	r.fill("a", 10, 10)
	dump, err := r.c.Dump(nil)
	if err != nil {
		t.Fatal(err)
	}
	defer dump.Close()
	for i := range 100 {
		r.setFor(keyOf("b", i), 20, 10)
	}
	for range 10 {
		_, err := r.c.Dump(nil)
		equal(t, "a second dump", err, ErrCrawlerBusy)
		r.advance(30 * second)
	}
	equal(t, "items", r.stats().Items, 10)
}
