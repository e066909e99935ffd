package advise

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"al.essio.dev/pkg/shellescape"

	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/internal/base/family"
	"github.com/slablab/slablab/internal/base/phrase"
	"github.com/slablab/slablab/sim"
)

const (
	// mostOfAKind is how many families one rule names.
	mostOfAKind = 3
	// A family is unread if it has under one read for this many stores, and as small a share of all reads.
	storesPerRead = 50
	// A family's memory matters from this share of the items', or from the larger one if nothing is evicted.
	leastShareOfMemory, leastShareOfSpareMemory = 0.03, 0.25
	// A shorter TTL is preferred if it gains this share of what a longer one does.
	enoughOfATTLsGain = 0.8
	// Values are worth compressing from this size, in a family with this share of the memory.
	leastCompressibleBytes, leastShareToCompress = 1024, 0.2
)

// nameOf gives a family as the subject of a sentence, safe to print. A name that was found is escaped already, and one that the user gave may not be.
func nameOf(f results.Family) string {
	name := shellescape.StripUnsafe(f.Name)
	if strings.Contains(name, " ") { // a phrase, such as "other keys"
		return `The family "` + name + `"`
	}
	return name
}

// about says which family a remedy concerns.
func about(f results.Family, remedy results.Remedy) results.Remedy {
	remedy.Pattern = f.Pattern
	return remedy
}

// worst returns the families with the most of something, if that is worth naming.
func (a *adviser) worst(amount func(results.Family) int64, matters func(int64) bool) []results.Family {
	found := slices.DeleteFunc(slices.Clone(a.model.Families), func(f results.Family) bool { return !matters(amount(f)) })
	slices.SortStableFunc(found, func(x, y results.Family) int { return cmp.Compare(amount(y), amount(x)) })
	return found[:min(len(found), mostOfAKind)]
}

func (a *adviser) missingMost(misses func(results.Family) int64) []results.Family {
	return a.worst(misses, func(misses int64) bool { return a.isWorthIt(a.shareOfReads(misses)) })
}

// blame words some misses as a share of all reads.
func (a *adviser) blame(misses int64) string {
	return percent(a.shareOfReads(misses)) + " of all reads"
}

func (a *adviser) ttlsOver30Days(context.Context) error {
	// However few its misses, it is a fault, and the cure costs nothing.
	for _, f := range a.worst(func(f results.Family) int64 { return f.PastExpiryStores }, func(stores int64) bool { return stores > 0 }) {
		// An application may also expire an item on purpose, and then goes on to hit others.
		if f.PastExpiryMisses == 0 && f.GetMisses == 0 || f.GetHits > f.PastExpiryStores && !a.isWorthIt(a.shareOfReads(f.PastExpiryMisses)) {
			continue
		}
		a.recommendCure(about(f, results.Remedy{Kind: results.RemedyLongTTL, Text: fmt.Sprintf(
			"%s is stored with an expiry time that is already past, so it cannot hit. The usual cause is a TTL of over 30 days, which memcached reads as a date in 1970. "+
				"Give it at most 30 days (2592000 seconds), or a Unix time.", nameOf(f))}), a.curing(f.PastExpiryMisses, f.MissCauses, f.UnfilledMisses), easy)
	}
	return nil
}

// usualTTLs are those that a remedy may name.
var usualTTLs = []time.Duration{30 * time.Second, time.Minute, 5 * time.Minute, 15 * time.Minute, time.Hour, 6 * time.Hour, day, 7 * day, 30 * day}

// longerTTLs returns the usual ones nearest above ten and sixty times a TTL.
func longerTTLs(ttl time.Duration) (longer []time.Duration) {
	for _, factor := range []time.Duration{10, 60} {
		at, _ := slices.BinarySearch(usualTTLs, factor*ttl)
		if usual := usualTTLs[min(at, len(usualTTLs)-1)]; usual > ttl {
			longer = append(longer, usual)
		}
	}
	return slices.Compact(longer)
}

func (a *adviser) shortTTLs(ctx context.Context) error {
	if !a.knows(hasFamilies) {
		a.expiredReads()
		return nil
	}
	expired := func(f results.Family) int64 { return f.MissCauses.Expired - f.PastExpiryMisses }
	// The window does not see an item expire that it did not see stored, so those misses may be among the unknown.
	for _, f := range a.missingMost(func(f results.Family) int64 { return expired(f) + min(f.MissCauses.Unknown, 4*expired(f)) }) {
		ttl := time.Duration(f.TypicalTTLSeconds) * time.Second
		longer := longerTTLs(ttl)
		if ttl == 0 || longer == nil {
			continue
		}
		trouble := fmt.Sprintf("%s expires after %s.", nameOf(f), phrase.Roughly(ttl))
		if !f.IsExact || !a.knows(hasDump|isChecked|isModelled) {
			if a.isWorthIt(a.shareOfReads(expired(f))) {
				a.recommend(about(f, results.Remedy{Kind: results.RemedyTTL, Text: fmt.Sprintf(
					"%s That makes at least %s miss, which no memory can cure. Give it a longer TTL if its values may be older.", trouble, a.blame(expired(f)))}), a.shareOfReads(expired(f))/2)
			}
			continue
		}
		var questions []whatIf
		for _, ttl := range longer {
			questions = append(questions, whatIf{changes: []sim.Change{{Kind: family.TTL, Pattern: family.Glob(f.Pattern), TTLSeconds: uint32(ttl / time.Second)}}})
		}
		estimates, err := a.predict(ctx, "trying longer TTLs", questions...)
		if err != nil {
			return err
		}
		if at := a.firstGoodEnough(estimates, enoughOfATTLsGain); a.helps(estimates[at]) {
			a.recommendWith(about(f, results.Remedy{Kind: results.RemedyTTL, Text: fmt.Sprintf("%s With a TTL of %s, %s. Its values could then be up to %[2]s old.",
				trouble, phrase.Roughly(longer[at]), estimates[at].wouldMiss())}), estimates[at], easy, &questions[at])
		}
	}
	return nil
}

// expiredReads is what counters can say of short TTLs. They count only the expired
// items that a read met before the server had removed them.
func (a *adviser) expiredReads() {
	c := a.counters
	expired, misses := c.rise("get_expired"), c.rise("get_misses")
	if share := float64(expired) / float64(max(c.rise("get_hits")+misses, 1)); 10*expired >= misses && a.isWorthIt(share) {
		a.recommend(results.Remedy{Kind: results.RemedyTTL, Text: fmt.Sprintf(
			"At least %s of all reads found an item that had expired, which no memory can cure. Look for a TTL that is shorter than it need be, "+
				"or one of over 30 days, which memcached reads as a date in 1970.", percent(share))}, share/2)
	}
}

// firstGoodEnough picks, from steps of rising cost, the first that gains enough of what the best does.
func (a *adviser) firstGoodEnough(steps []estimate, enough float64) int {
	best := slices.MinFunc(steps, func(x, y estimate) int { return cmp.Compare(x.likely, y.likely) })
	return slices.IndexFunc(steps, func(e estimate) bool {
		return e == best || a.today()-e.likely >= enough*(a.today()-best.likely)
	})
}

func (a *adviser) ownDeletes(context.Context) error {
	for _, f := range a.missingMost(func(f results.Family) int64 { return f.MissCauses.Deleted }) {
		// A family that is deleted for good, as at a logout, is not stored again.
		if f.Stores < f.MissCauses.Deleted/2 {
			continue
		}
		a.recommendCure(about(f, results.Remedy{Kind: results.RemedyDeletes, Text: fmt.Sprintf(
			"%s is deleted by the application and then read again, which makes %s miss. Where the new value is at hand, store it in place of the delete, "+
				"with cas if writers can race.", nameOf(f), a.blame(f.MissCauses.Deleted))}), a.curing(f.MissCauses.Deleted, results.MissCauses{Deleted: 1}, 0), needsCode)
	}
	return nil
}

func (a *adviser) itemBytes() (bytes int64) {
	for _, f := range a.model.Families {
		bytes += f.MemoryBytes
	}
	return max(bytes, 1)
}

// unreadItems finds families that take memory and give no hits.
func (a *adviser) unreadItems(ctx context.Context) error {
	if !a.knows(hasDump|hasRequests) && !a.knows(hasShadows|hasFamilies) {
		a.unreadEvictions()
		return nil
	}
	least := leastShareOfMemory
	if !a.hasEvicted() {
		least = leastShareOfSpareMemory
	}
	unread := func(f results.Family) int64 {
		reads := f.GetHits + f.GetMisses // one that is read and always misses is wanted all the same
		isWriteOnly := f.Stores > 0 && reads*storesPerRead <= min(f.Stores, a.reads()) && 10*f.UnreadBytes >= 9*f.MemoryBytes
		// Few requests in a short window do not show that a family is dead, unless its share of the items would have had many.
		isDead := f.Stores+reads == 0 && f.Items*a.model.GetHits >= 100*a.model.CurrItems
		if isWriteOnly || isDead {
			return f.MemoryBytes
		}
		return 0
	}
	for _, f := range a.worst(unread, func(bytes int64) bool { return float64(bytes) >= least*float64(a.itemBytes()) }) {
		holds := fmt.Sprintf("%s holds %.0f%% of the memory in use (%s)", nameOf(f), 100*float64(f.MemoryBytes)/float64(a.itemBytes()), phrase.Amount(f.MemoryBytes))
		remedy := about(f, results.Remedy{Kind: results.RemedyDrop, Text: holds + " and is written but hardly ever read. If nothing needs it, stop storing it here, or give it a short TTL."})
		if f.Stores == 0 {
			remedy.Kind, remedy.Text = results.RemedyUnused, holds+" and was neither read nor written. If nothing will read it again, delete it, and give such keys a TTL."
		}
		if !f.IsExact || !a.knows(canPredict) || !a.hasEvicted() {
			switch {
			case a.hasFound(results.RemedyAutomove):
			case a.isEvicting(): // its room would cure some of the misses
				a.recommend(remedy, a.today()*float64(f.MemoryBytes)/float64(a.itemBytes()))
			case f.Stores > 0:
				a.recommend(remedy, 0)
			}
			continue
		}
		question := whatIf{changes: []sim.Change{{Kind: family.Drop, Pattern: family.Glob(f.Pattern)}}}
		estimates, err := a.predict(ctx, "leaving out unread keys", question)
		if err != nil {
			return err
		}
		if a.helps(estimates[0]) {
			remedy.Text += " Without it, " + estimates[0].wouldMiss() + "."
			a.recommendWith(remedy, estimates[0], easy, &question)
		} else if float64(f.MemoryBytes) >= leastShareOfSpareMemory*float64(a.itemBytes()) {
			remedy.Text += " That would free memory, but cure few misses."
			a.recommend(remedy, 0)
		}
	}
	return nil
}

// unreadEvictions is what counters can say of items that nobody reads.
func (a *adviser) unreadEvictions() {
	c := a.counters
	unread, evictions := c.rise("evicted_unfetched"), c.rise("evictions")
	// A refill that is evicted before its second read is unread too, so only stores beyond the misses are suspect.
	beyond := c.rise("cmd_set") - c.rise("get_misses")
	if evictions == 0 || 10*unread < 8*evictions || 2*beyond < c.rise("cmd_set") || 2*unread < beyond || !a.knows(isSteady) {
		return
	}
	a.recommend(results.Remedy{Kind: results.RemedyDrop, Text: fmt.Sprintf(
		"%.0f%% of the evicted items were never read, and most stores do not follow a miss. Something writes items that nobody reads, and they push out others. "+
			"Stop storing them here, or give them a short TTL.", 100*float64(unread)/float64(evictions))}, a.today()/2)
}

// largeValues asks what halving the values of the largest family would do.
func (a *adviser) largeValues(ctx context.Context) error {
	compressible := func(f results.Family) int64 {
		if !f.IsExact || f.GetHits == 0 || f.TypicalValueBytes < leastCompressibleBytes || !a.isEvicting() {
			return 0
		}
		return f.MemoryBytes
	}
	largest := a.worst(compressible, func(bytes int64) bool { return float64(bytes) >= leastShareToCompress*float64(a.itemBytes()) })
	if len(largest) == 0 {
		return nil
	}
	f := largest[0]
	question := whatIf{changes: []sim.Change{{Kind: family.Resize, Pattern: family.Glob(f.Pattern), Factor: 0.5}}}
	estimates, err := a.predict(ctx, "trying smaller values", question)
	if err == nil && a.helps(estimates[0]) {
		a.recommendWith(about(f, results.Remedy{Kind: results.RemedyResize, Text: fmt.Sprintf(
			"%s holds %.0f%% of the memory, in values of about %s. If compression or a leaner format halved them, %s. Clients would spend some CPU time on it.",
			nameOf(f), 100*float64(f.MemoryBytes)/float64(a.itemBytes()), phrase.Amount(f.TypicalValueBytes), estimates[0].wouldMiss())}), estimates[0], mayBeImpossible, &question)
	}
	return err
}
