"""The table of models. Each has one folder, whose `model.py` is imported when the model is first used."""

MODELS = {
    # folder: {environment id: its default scenario}. A scenario's key `model` is the folder's name.
    "continuous.semi_markov": {
        "invgym/SemiMarkov-v0": "seasons",
        "invgym/Renewal-v0": "regular-demand",
        "invgym/NoDisposal-v0": "no-returns",
    },
    "continuous.hidden": {"invgym/HiddenWorld-v0": "life-cycle"},
    "continuous.pricing": {"invgym/Pricing-v0": "priced-seasons"},
    "continuous.dynamic_pricing": {"invgym/DynamicPricing-v0": "dynamic-seasons"},
    "warehouse": {"invgym/Warehouse-v0": "staggered"},
    "periodic": {
        "invgym/LostSales-v0": "lost-sales",
        "invgym/FixedCost-v0": "fixed-cost",
        "invgym/Perishable-v0": "perishable",
        "invgym/DualSourcing-v0": "dual-sourcing",
    },
}
