package sample

import (
	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

// wholeWeight is the weight of a read that stands for itself alone.
const wholeWeight = 1 << 8

// Weight says what a command's outcome stands for. The zero value is that of a
// replay of all keys.
type Weight struct {
	// reads is how many reads of its stratum it stands for, in wholeWeights; 0 for none.
	reads uint32
	// isWitness marks a read of a key whose every row has been replayed.
	isWitness bool
	stratum   stratum
	group     uint8
	// IsExtra marks a command beyond the share that was asked for, which a tally leaves out.
	IsExtra bool
	// IsGuess marks a command to be left out if Estimate.WasEvicted says so.
	IsGuess bool
}

// Script plans one server's part of the rows that a census has kept.
type Script struct {
	scale  *Scale
	script *play.Script
	line   line
	// hotCredit gathers the share of each hot row, until it comes to a whole one.
	hotCredit uint64

	commands []play.Command
	weights  []Weight
	// Requests counts the rows of the trace that have been planned.
	Requests int64
}

// NewScript returns a Script for the start of a trace.
func NewScript(scale *Scale, script *play.Script) *Script {
	return &Script{scale: scale, script: script}
}

// Plan returns the commands of some rows, and the weight of each. They are valid until the next call.
func (s *Script) Plan(rows []Row) ([]play.Command, []Weight) {
	if len(s.commands) < len(rows) {
		s.commands, s.weights = make([]play.Command, 2*len(rows)), make([]Weight, 2*len(rows))
	}
	planned := 0
	for i := range rows {
		if s.plan(&rows[i], &s.commands[planned], &s.weights[planned]) {
			planned++
		}
	}
	return s.commands[:planned], s.weights[:planned]
}

func (s *Script) plan(row *Row, c *play.Command, w *Weight) bool {
	reach := &s.scale.reach
	if row.role >= hotPrimer {
		*w = Weight{IsExtra: true, IsGuess: row.role == grownPrimer, stratum: row.stratum, group: uint8(row.rank % groups)}
		if reach.covers(row.rank, row.least) || w.IsGuess && !reach.covers(row.rank, row.most) {
			return false
		}
		s.planPrimer(row, c)
		return true
	}
	kept := row.role == hot || reach.covers(row.rank, row.most)
	continues := s.line.continues(&row.Request, kept)
	if !kept {
		return false
	}
	request := row.Request
	request.Continues = continues
	s.script.Plan(&request, c)
	s.Requests++
	*w = s.weigh(row)
	return true
}

// planPrimer has the script remember the key's whole TTL, for its later fills.
func (s *Script) planPrimer(row *Row, c *play.Command) {
	write := row.Request
	write.Op, write.TTLSeconds = traces.Set, row.ttlSeconds
	s.script.Plan(&write, c)
	c.Op, c.TTLSeconds = row.Op, row.TTLSeconds
}

func (s *Script) weigh(row *Row) Weight {
	w := Weight{stratum: row.stratum, group: uint8(row.rank % groups), IsExtra: uint64(row.rank) >= s.scale.base}
	if row.role == hot {
		s.hotCredit += s.scale.base
		w.IsExtra, s.hotCredit = s.hotCredit < ranks, s.hotCredit%ranks
	}
	w.isWitness = row.Op.IsRead() && s.scale.reach.covers(row.rank, row.least)
	switch {
	case !row.isCounted:
	case row.role == hot:
		w.reads = wholeWeight
	case w.isWitness:
		w.reads = uint32(wholeWeight * ranks / s.scale.reach[row.least])
	}
	return w
}
