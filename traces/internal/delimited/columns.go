// Package delimited reads and writes traces in CSV and its relatives: Twitter's,
// Meta's, and any other whose columns are named by a header or by the user.
package delimited

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// role is what a column means.
type role uint8

const (
	ignored role = iota
	timeRole
	keyRole
	keySizeRole
	sizeRole
	clientRole
	opRole
	ttlRole
	flagsRole
	countRole
	hitsRole
	roleCount
)

var roleNames = [roleCount]string{"-", "time", "key", "key_size", "size", "client", "op", "ttl", "flags", "count", "hits"}

func (r role) String() string { return roleNames[r] }

var twitterRoles = []role{timeRole, keyRole, keySizeRole, sizeRole, clientRole, opRole, ttlRole}

// aliases lists each role's header names, folded. Those in vagueAliases count
// only when the header has no clearer name for the role.
var (
	aliases = [roleCount]string{
		timeRole:    "time timestamp ts optime clocktime requesttime reqtime realtime datetime unixtime epoch",
		keyRole:     "key cachekey anonymizedkey anonymisedkey keyid objid objectid",
		keySizeRole: "keysize keylen keylength keybytes ksize klen",
		sizeRole:    "valuesize valuelen valuelength valuebytes valsize vsize vlen objsize objectsize",
		clientRole:  "client clientid connection connectionid conn connid",
		opRole:      "op operation cmd command",
		ttlRole:     "ttl ttls ttlsec ttlseconds",
		flagsRole:   "flags clientflags",
		countRole:   "opcount repeat repeats",
		hitsRole:    "cachehits",
	}
	vagueAliases = [roleCount]string{
		timeRole: "date t",
		keyRole:  "id object item",
		sizeRole: "size bytes length len",
		opRole:   "method verb type",
		ttlRole:  "exptime expiry",
	}
	timeUnits = []struct {
		suffixes string
		unit     time.Duration
	}{
		{"ms millis milliseconds", time.Millisecond},
		{"us µs usec micros microseconds", time.Microsecond},
		{"ns nanos nanoseconds", time.Nanosecond},
		{"s sec secs seconds utc", time.Second},
	}
)

// fold makes "Key Size", "key_size" and "keySize" equal.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// meaning is what a header name says of its column.
type meaning struct {
	role  role
	vague bool
	unit  time.Duration // of a time, if the name gives one
}

var meanings = func() map[string]meaning {
	all := map[string]meaning{}
	for r := range roleCount {
		for _, name := range strings.Fields(vagueAliases[r]) {
			all[name] = meaning{role: r, vague: true}
		}
		for _, name := range strings.Fields(aliases[r]) {
			all[name] = meaning{role: r}
		}
	}
	for _, name := range strings.Fields(aliases[timeRole]) {
		for _, u := range timeUnits {
			for _, suffix := range strings.Fields(u.suffixes) {
				all[name+suffix] = meaning{role: timeRole, unit: u.unit}
			}
		}
	}
	for _, name := range []string{"keysize", "valuesize", "size"} {
		all[name+"bytes"], all[name+"b"] = all[name], all[name]
	}
	return all
}()

// isHeader reports whether cells name a key column and, given more, one other.
func isHeader(cells []string) bool {
	key, known := false, 0
	for _, cell := range cells {
		if isNumber(cell) {
			return false
		}
		if m, ok := meanings[fold(cell)]; ok {
			key, known = key || m.role == keyRole, known+1
		}
	}
	return key && known >= min(len(cells), 2)
}

// rolesFromHeader fills in, by name, the roles that the user has not placed.
func rolesFromHeader(header []string, roles []role) error {
	for _, vague := range []bool{false, true} {
		placed := slices.Clone(roles)
		for i, name := range header {
			m, ok := meanings[fold(name)]
			if !ok || m.vague != vague || placed[i] != ignored || slices.Contains(placed, m.role) {
				continue
			}
			if other := slices.Index(roles, m.role); other >= 0 {
				return fmt.Errorf("columns %d (%q) and %d (%q) could each be the %s: choose with --columns %s=%d",
					other+1, header[other], i+1, name, m.role, m.role, other+1)
			}
			roles[i] = m.role
		}
	}
	return nil
}

// columnChoice is a parsed --columns: either every column's role in order, or
// the header name or number of some roles' columns.
type columnChoice struct {
	inOrder []role
	named   [roleCount]string
}

func parseColumns(spec string) (*columnChoice, error) {
	choice := &columnChoice{}
	if spec == "" {
		return choice, nil
	}
	byName := strings.Contains(spec, "=")
	for term := range strings.SplitSeq(spec, ",") {
		name, column, named := strings.Cut(term, "=")
		name, column = strings.TrimSpace(name), strings.TrimSpace(column)
		r := meanings[fold(name)].role
		if at := slices.Index(roleNames[:], name); at >= 0 {
			r = role(at)
		}
		switch {
		case named != byName || named && column == "":
			return nil, fmt.Errorf("--columns %q: list every column in order (time,key,-,size) or name some (key=url,size=3), not both", spec)
		case r == ignored && (named || fold(name) != ""):
			return nil, fmt.Errorf("--columns: %q is not one of %s, or - for a column to ignore", name, strings.Join(roleNames[1:], ", "))
		case r != ignored && (choice.named[r] != "" || slices.Contains(choice.inOrder, r)):
			return nil, fmt.Errorf("--columns gives %s twice", r)
		case named:
			choice.named[r] = column
		default:
			choice.inOrder = append(choice.inOrder, r)
		}
	}
	return choice, nil
}

// namedIn reports whether cells hold a header name that the user mentioned.
func (c *columnChoice) namedIn(cells []string) bool {
	return slices.ContainsFunc(c.named[:], func(name string) bool {
		return name != "" && !isNumber(name) && indexOfName(cells, name) >= 0
	})
}

func indexOfName(header []string, name string) int {
	return slices.IndexFunc(header, func(cell string) bool { return fold(cell) == fold(name) })
}

// place puts the roles that the user named into roles.
func (c *columnChoice) place(header []string, roles []role) error {
	for r, name := range c.named {
		if name == "" {
			continue
		}
		number, err := strconv.Atoi(name)
		if err != nil {
			number = indexOfName(header, name) + 1
		}
		if number < 1 || number > len(roles) {
			return fmt.Errorf("--columns %s=%s: no such column among these %d; give a name from the header or a number from 1", role(r), name, len(roles))
		}
		if roles[number-1] != ignored {
			return fmt.Errorf("--columns gives column %d as both %s and %s", number, roles[number-1], role(r))
		}
		roles[number-1] = role(r)
	}
	return nil
}
