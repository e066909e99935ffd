package table

import (
	"bytes"
	"errors"
	"strings"

	"github.com/slablab/slablab/traces/internal/row"
)

// noOp is a request that touches no item, such as OPTIONS or the listing of a bucket.
const noOp row.Op = 255

var errNotOp = errors.New("is not one of " + strings.Join(row.OpNames[:], ", ") + ", or a verb of HTTP or an object store")

// opsByName has the text protocol's names and those that other traces use.
var opsByName = func() map[string]row.Op {
	ops := map[string]row.Op{}
	for op, names := range map[row.Op]string{
		row.Get:    "get_lease read r head lookup getq getk getkq mg mget getobject headobject getblob",
		row.Set:    "set_lease write w put post patch copy store insert update setq ms setex psetex putobject postobject copyobject putblob",
		row.Add:    "setnx",
		row.Delete: "del remove purge unlink deleteq md deleteobject deleteblob",
		row.Incr:   "incrby",
		row.Decr:   "decrby",
		row.Gat:    "gats",
		row.Flush:  "flush",
		noOp:       "options connect trace propfind list listobjects listobjectsv2 listbuckets headbucket noop stats version quit",
	} {
		for name := range strings.FieldsSeq(names) {
			ops[name] = op
		}
	}
	for op, name := range row.OpNames {
		ops[name] = row.Op(op)
	}
	return ops
}()

func parseOp(cell []byte) (row.Op, bool) {
	switch string(cell) {
	case "get", "GET":
		return row.Get, true
	case "set", "SET":
		return row.Set, true
	}
	var buffer [64]byte
	if len(cell) > len(buffer) {
		return 0, false
	}
	lower := buffer[:len(cell)]
	for i, c := range cell {
		if c >= 'A' && c <= 'Z' {
			c += 'a' - 'A'
		}
		lower[i] = c
	}
	if op, ok := opsByName[string(lower)]; ok {
		return op, true
	}
	return parseStoreOp(lower)
}

// parseStoreOp reads the object stores' REST.GET.OBJECT, s3:GetObject and storage.objects.get.
func parseStoreOp(name []byte) (row.Op, bool) {
	service, rest, _ := bytes.Cut(name, []byte("."))
	verb, target, _ := bytes.Cut(rest, []byte("."))
	switch string(service) {
	case "rest", "website", "batch", "soap", "s3":
	case "storage":
		if verb, target = target, bytes.TrimSuffix(verb, []byte("s")); string(verb) == "create" {
			verb = []byte("put")
		}
	default:
		action, found := bytes.CutPrefix(name, []byte("s3:"))
		op, ok := opsByName[string(action)]
		return op, found && ok
	}
	switch op, ok := opsByName[string(verb)]; {
	case string(target) == "object_get": // the reading half of a copy
		return row.Get, true
	case string(target) == "object" && string(verb) == "expire":
		return row.Delete, true
	case string(target) == "object":
		return op, ok
	}
	return noOp, len(target) > 0
}

// isOp leaves out r and w, which are as likely to be keys.
func isOp(cell string) bool {
	_, ok := parseOp([]byte(cell))
	return ok && len(cell) > 1
}
