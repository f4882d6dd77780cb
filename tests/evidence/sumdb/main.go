// Checks an unpacked bundle with Go's sumdb packages and none of qgate's code.
//
//	main FOLDER VERIFIER_KEY KEPT_CHECKPOINT KEPT_VERIFIER_KEY
package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func openCheckpoint(path, key string) (int64, tlog.Hash) {
	verifiers := note.VerifierList(must(note.NewVerifier(key)))
	lines := strings.Split(must(note.Open(must(os.ReadFile(path)), verifiers)).Text, "\n")
	return must(strconv.ParseInt(lines[1], 10, 64)), must(tlog.ParseHash(lines[2]))
}

func hashes(texts []string) []tlog.Hash {
	parsed := make([]tlog.Hash, len(texts))
	for n, text := range texts {
		copy(parsed[n][:], must(hex.DecodeString(text)))
	}
	return parsed
}

func main() {
	member := func(name string) string { return filepath.Join(os.Args[1], name) }
	size, root := openCheckpoint(member("checkpoint.txt"), os.Args[2])

	count := 0
	for lines := json.NewDecoder(must(os.Open(member("entries.jsonl")))); lines.More(); count++ {
		var line struct {
			Index    int64
			Envelope string
			Proof    []string
		}
		check(lines.Decode(&line))
		leaf := tlog.RecordHash([]byte(line.Envelope))
		check(tlog.CheckRecord(hashes(line.Proof), size, root, line.Index, leaf))
	}

	var contents struct{ Consistency map[int64][]string }
	check(json.Unmarshal(must(os.ReadFile(member("bundle.json"))), &contents))
	keptSize, keptRoot := openCheckpoint(os.Args[3], os.Args[4])
	check(tlog.CheckTree(hashes(contents.Consistency[keptSize]), size, root, keptSize, keptRoot))

	fmt.Printf("%d of %d, extending %d\n", count, size, keptSize)
}
